// Put the page together.

import { showStudyCharts } from "./charts.js";
import { showStudyCortex } from "./cortex.js";
import { announce, byId } from "./elements.js";
import { startReview } from "./review.js";
import { displayShortcuts, startScanPanel } from "./scan.js";
import { linkedScan, openScan, revealScan } from "./selection.js";
import { labelPreviews } from "./stills.js";
import { scans, study } from "./study.js";
import { showTable } from "./table.js";
import { showPeople } from "./visits.js";

/** Keys are shortcuts only while no control that takes typed characters has the focus. */
function listenToKeys(shortcuts) {
  addEventListener("keydown", (event) => {
    const { target, key, ctrlKey, metaKey, altKey } = event;
    if (target.closest?.("select, input[type=text], input[type=search]")) {
      if (key === "Escape") target.blur();
      return;
    }
    const action = { ...shortcuts, ...displayShortcuts() }[key.toLowerCase()];
    if (!action || ctrlKey || metaKey || altKey) return;
    event.preventDefault();
    action(event);
  });
}

/** Any scan of a study can be printed as one person's page, with all its numbers. */
function preparePrinting() {
  byId("print").onclick = () => {
    document.body.classList.add("person");
    print();
  };
  addEventListener("beforeprint", () => {
    byId("all-numbers").open ||= document.body.classList.contains("person");
  });
  addEventListener("afterprint", () => document.body.classList.toggle("person", study.person));
}

async function copyMethods() {
  const blocks = byId("methods-text").querySelectorAll("p, li");
  const text = [...blocks].map((block) => block.textContent.replace(/\s+/g, " ").trim());
  try {
    await navigator.clipboard.writeText(text.join("\n\n"));
    const caveat = byId("uncounted").hidden ? "" : " Their exclusions do not count unsaved marks.";
    announce(`The methods and their references were copied.${caveat}`);
  } catch {
    getSelection().selectAllChildren(byId("methods-text"));
    announce("This browser does not let the page copy. The text is selected: press Ctrl+C.");
  }
}

startScanPanel();
listenToKeys(startReview());
preparePrinting();
byId("copy-methods").onclick = copyMethods;
if (!study.person) {
  showStudyCharts();
  showStudyCortex();
  showPeople();
  showTable();
  labelPreviews();
  for (const link of document.querySelectorAll("[data-scan]")) {
    link.onclick = () => revealScan(scans[link.dataset.scan]);
  }
}
openScan(linkedScan() ?? scans[study.first]);
addEventListener("hashchange", () => linkedScan() && revealScan(linkedScan()));
