// The reader's marks. The browser keeps them until they are saved as review.tsv.

import { byId, clamp, html, plural, scans, study } from "./elements.js";
import { openScan } from "./scan.js";

const VERDICTS = ["keep", "doubt", "leave out"];

const review = {
  store: `segmic2t review of ${location.pathname}`,
  /** By name: a mark that was made here, with what the folder's table said at the time. */
  edits: new Map(),
  /** By name: [verdict, note] in the folder's table. */
  saved: new Map(study.review.map(([name, ...mark]) => [name, mark])),
  kept: true,

  savedText(name) {
    return JSON.stringify(this.saved.get(name) ?? ["", ""]);
  },

  load() {
    try {
      // Once the table says something new of a scan, the table is right.
      const edits = JSON.parse(localStorage.getItem(this.store)) ?? [];
      this.edits = new Map(edits.filter(([name, { over }]) => over === this.savedText(name)));
    } catch {
      this.kept = false;
    }
  },

  of(name) {
    return this.edits.get(name)?.mark ?? this.saved.get(name) ?? ["", ""];
  },

  set(name, mark) {
    if (this.kept) this.load(); // Another tab may have marked other scans.
    if (JSON.stringify(mark) === this.savedText(name)) this.edits.delete(name);
    else this.edits.set(name, { mark, over: this.savedText(name) });
    try {
      localStorage.setItem(this.store, JSON.stringify([...this.edits]));
    } catch {
      this.kept = false;
    }
    dispatchEvent(new CustomEvent("marked", { detail: name }));
  },

  /** As the other tables write text: in one cell, and never as a formula. */
  cell(text) {
    const plain = text.replace(/\s/g, " ").replace(/^ *[=+\-@]/, "'$&");
    return plain.includes('"') ? `"${plain.replaceAll('"', '""')}"` : plain || "n/a";
  },

  download() {
    const names = [...new Set([...this.saved.keys(), ...this.edits.keys()])].sort();
    const rows = names
      .filter((name) => this.of(name).some(Boolean))
      .map((name) => [name, ...this.of(name)]);
    const lines = [["name", "verdict", "note"], ...rows].map(
      (row) => `${row.map(this.cell).join("\t")}\n`,
    );
    const href = URL.createObjectURL(new Blob(lines, { type: "text/tab-separated-values" }));
    html("a", { href, download: "review.tsv" }).click();
  },
};

/** The name by which the tables know a scan. */
const tableName = (scan) => scan.cell ?? scan.name;
export const markOf = (scan) => review.of(tableName(scan));

function giveVerdict(scan, verdict) {
  const [before, note] = markOf(scan);
  review.set(tableName(scan), [verdict === before ? "" : verdict, note]);
}

function showMarks(changed) {
  for (const scan of changed) {
    const [verdict, note] = markOf(scan),
      badge = scan.item.querySelector(".mark");
    badge.dataset.verdict = verdict;
    badge.textContent = [verdict, note].filter(Boolean).join(": ");
  }
  const [verdict, note] = markOf(openScan.current);
  for (const button of byId("verdicts").children) button.ariaPressed = button.value === verdict;
  if (byId("note").value.trim() !== note) byId("note").value = note;
  const verdicts = scans.map((scan) => markOf(scan)[0]),
    waiting = review.edits.size;
  const tally = VERDICTS.map((one) => `${verdicts.filter((given) => given === one).length} ${one}`);
  byId("progress").textContent = [
    `${verdicts.filter(Boolean).length} of ${scans.length} marked: ${tally.join(", ")}.`,
    waiting ? `${plural(waiting, "mark")} not yet in the folder's review.tsv.` : "",
    review.kept ? "" : "This browser keeps nothing: save before you leave.",
  ].join(" ");
}

/** Open the next scan that the list shows. */
function stepScan(step) {
  for (let n = scans.indexOf(openScan.current) + step; scans[n]; n += step) {
    if (!scans[n].item.hidden) return openScan(scans[n]);
  }
}

function filterQueue() {
  const words = byId("find").value.toLowerCase(),
    wanted = byId("only").value;
  for (const scan of scans) {
    const kinds = ["all", markOf(scan)[0] || "unmarked", scan.status !== "ok" && "flagged"];
    scan.item.hidden =
      !kinds.includes(wanted) || !scan.item.textContent.toLowerCase().includes(words);
  }
}

/** Wire the list and the marks, and return the actions of their keys. */
export function startReview() {
  const queue = byId("queue");
  scans.forEach((scan, n) => (scan.item = byId(`scan-${n}`)));
  review.load();
  queue.onclick = ({ target }) => {
    const scan = scans.find(({ item }) => item.contains(target));
    if (scan) openScan(scan, true);
  };
  queue.onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) event.preventDefault(), stepScan(step);
  };
  byId("find").oninput = byId("only").onchange = filterQueue;
  byId("save").onclick = () => review.download();
  byId("previous").onclick = () => stepScan(-1);
  byId("next").onclick = () => stepScan(1);
  byId("verdicts").onclick = ({ target }) =>
    target.closest("button") && giveVerdict(openScan.current, target.closest("button").value);
  byId("note").oninput = ({ target }) =>
    review.set(tableName(openScan.current), [markOf(openScan.current)[0], target.value.trim()]);
  byId("note").onkeydown = ({ key }) => {
    if (["Enter", "Escape"].includes(key)) queue.focus({ preventScroll: true });
  };
  addEventListener("marked", ({ detail }) =>
    showMarks(scans.filter((scan) => tableName(scan) === detail)),
  );
  addEventListener(
    "scanopened",
    () => showMarks(scans.filter((scan) => markOf(scan).some(Boolean))),
    { once: true },
  );
  addEventListener("scanopened", () => {
    const { item } = openScan.current;
    queue.querySelector("[aria-selected=true]")?.removeAttribute("aria-selected");
    item.ariaSelected = true;
    queue.setAttribute("aria-activedescendant", item.id);
    // Scroll the list alone: the page must stay where it is.
    queue.scrollTop = clamp(
      queue.scrollTop,
      item.offsetTop + item.offsetHeight - queue.clientHeight,
      item.offsetTop,
    );
    showMarks([]);
  });
  return {
    j: () => stepScan(1),
    k: () => stepScan(-1),
    n: () => byId("note").focus(),
    ...Object.fromEntries(
      VERDICTS.map((verdict, n) => [n + 1, () => giveVerdict(openScan.current, verdict)]),
    ),
  };
}
