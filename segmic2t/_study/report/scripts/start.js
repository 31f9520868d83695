// Put the page together.

import { showStudyCharts } from "./charts.js";
import { showStudyCortex } from "./cortex.js";
import { byId, scans, study } from "./elements.js";
import { startReview } from "./review.js";
import { openScan } from "./scan.js";
import { showTable } from "./table.js";
import { showPeople } from "./visits.js";

export function start() {
  const shortcuts = study.person ? {} : startReview();
  const linked = () =>
    scans.find(({ name }) => location.hash === `#scan=${encodeURIComponent(name.toWellFormed())}`);
  if (!study.person) {
    showStudyCharts();
    showStudyCortex();
    showPeople();
    showTable();
    for (const link of document.querySelectorAll("[data-scan]"))
      link.onclick = () => openScan(scans[link.dataset.scan], true);
  }
  openScan(linked() ?? scans[study.first]);
  addEventListener("hashchange", () => linked() && openScan(linked(), true));

  addEventListener("keydown", (event) => {
    const typing = event.target.matches("input[type=text], input[type=search]");
    if (typing || event.ctrlKey || event.metaKey || event.altKey) return;
    const action = { o: () => byId("drawn")?.click(), ...shortcuts, ...openScan.viewer?.shortcuts }[
      event.key.toLowerCase()
    ];
    if (action) event.preventDefault(), action();
  });

  // Any scan of a study prints as a person's page.
  byId("print").onclick = () => {
    document.body.classList.add("person");
    byId("all-numbers").open = true;
    print();
  };
  addEventListener("afterprint", () => document.body.classList.toggle("person", study.person));
}

start();
