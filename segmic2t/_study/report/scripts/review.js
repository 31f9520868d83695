// The list of scans, its filter, and the controls that mark the open scan.

import { announce, byId, html, setChildren } from "./elements.js";
import { clamp, plural } from "./format.js";
import { marks } from "./marks.js";
import { isOnScreen, openScan, revealScan, selection } from "./selection.js";
import { scans, study } from "./study.js";

const VERDICTS = ["keep", "doubt", "leave out"];
const itemOf = (scan) => byId(`scan-${scan.index}`);

function showBadge(badge, { verdict, note }) {
  const text = [verdict, note].filter(Boolean).join(": ");
  if (badge.textContent === text) return;
  badge.dataset.verdict = verdict;
  badge.textContent = text;
}

function showProgress(verdicts) {
  const tally = VERDICTS.map((one) => `${verdicts.filter((given) => given === one).length} ${one}`);
  const { unsaved } = marks;
  byId("progress").textContent = [
    `${verdicts.filter(Boolean).length} of ${scans.length} marked: ${tally.join(", ")}.`,
    unsaved ? `${plural(unsaved, "mark")} not yet in the folder's review.tsv.` : "",
    marks.kept ? "" : "This browser keeps nothing: save before you leave.",
  ].join(" ");
  byId("uncounted").hidden = !unsaved;
}

function showConflicts() {
  const { conflicts } = marks;
  const quote = (text) => (text ? `“${text}”` : "none");
  const describe = ({ name, field, value, used, seen, otherImage }) => {
    const start = `${name}: the ${field} is ${quote(value)}`;
    if (seen) return `${start} in ${seen}, and ${quote(used)} here.`;
    if (otherImage) return `${start} in this browser, but was for another image of that name.`;
    return `${start} in this browser, ${quote(used)} in review.tsv.`;
  };
  const buttons = (some, suffix) => [
    html("button", { onclick: () => marks.resolve(some, true) }, `Use${suffix}`),
    html("button", { onclick: () => marks.resolve(some, false) }, `Discard${suffix}`),
  ];
  const items = conflicts.map((one) => html("li", {}, describe(one), buttons([one], "")));
  byId("conflicts").hidden = !conflicts.length;
  setChildren(
    byId("conflict-list"),
    html("ul", {}, items),
    conflicts.length > 1 && buttons(conflicts, " all"),
  );
}

function showOpenMark() {
  if (!selection.scan) return;
  const mark = marks.of(selection.scan);
  showBadge(byId("open-mark"), mark);
  for (const button of byId("verdicts").children) {
    button.setAttribute("aria-pressed", button.value === mark.verdict);
  }
  if (byId("note").value.trim() !== mark.note) byId("note").value = mark.note;
}

function showAllMarks() {
  const all = scans.map(marks.of);
  const badges = document.querySelectorAll("#queue .mark");
  for (const [index, badge] of badges.entries()) showBadge(badge, all[index]);
  showProgress(all.map(({ verdict }) => verdict));
  showConflicts();
}

/** Give the open scan a verdict, or take it back if the scan has it already. */
function toggleVerdict(verdict) {
  const { scan } = selection;
  marks.set(scan, "verdict", verdict === marks.of(scan).verdict ? "" : verdict);
}

/** Open the next visit or the next scan that the list shows, or with a step of -1 the previous one. */
function stepScan(step) {
  if (study.person) {
    const visits = selection.scan.person?.visits ?? [];
    const next = visits[visits.indexOf(selection.scan) + step];
    return next && openScan(next);
  }
  for (let index = selection.scan?.index + step; scans[index]; index += step) {
    if (!itemOf(scans[index]).hidden) return openScan(scans[index]);
  }
}

/** Filter the list. The open scan is always one that the list shows. */
function applyFilter() {
  const words = byId("find").value.toLowerCase();
  const wanted = byId("only").value;
  for (const scan of scans) {
    const item = itemOf(scan);
    const kinds = ["all", marks.of(scan).verdict || "unmarked", scan.status !== "ok" && "flagged"];
    item.hidden = !kinds.includes(wanted) || !item.textContent.toLowerCase().includes(words);
  }
  if (!selection.scan || itemOf(selection.scan).hidden) {
    openScan(scans.find((scan) => !itemOf(scan).hidden) ?? null);
  }
}

function selectOpenItem() {
  const queue = byId("queue");
  queue.querySelector("[aria-selected=true]")?.removeAttribute("aria-selected");
  queue.removeAttribute("aria-activedescendant");
  if (!selection.scan) return;
  const item = itemOf(selection.scan);
  if (item.hidden) {
    // It was opened from a chart, the table or a link.
    byId("find").value = "";
    byId("only").value = "all";
    applyFilter();
  }
  item.setAttribute("aria-selected", true);
  queue.setAttribute("aria-activedescendant", item.id);
  // Scroll only the list, so that the page stays where it is.
  const lowest = item.offsetTop + item.offsetHeight - queue.clientHeight;
  queue.scrollTop = clamp(queue.scrollTop, lowest, item.offsetTop);
}

/** Let Enter and Escape leave a text field, so that the keys are shortcuts again. */
function leaveOnEnter(field) {
  field.onkeydown = ({ key, isComposing }) => {
    if (!["Enter", "Escape"].includes(key) || isComposing) return;
    field.blur();
    byId("queue")?.focus({ preventScroll: true });
  };
}

function connectList() {
  const queue = byId("queue");
  queue.onclick = ({ target }) => {
    const item = target.closest("li");
    if (item) revealScan(scans[item.dataset.index]);
  };
  queue.onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    stepScan(step);
  };
  byId("find").oninput = applyFilter;
  byId("only").onchange = applyFilter;
  leaveOnEnter(byId("find"));
  addEventListener("scanopened", selectOpenItem);
}

function connectControls() {
  byId("save").onclick = marks.download;
  byId("previous").onclick = () => stepScan(-1);
  byId("next").onclick = () => stepScan(1);
  // Space and Enter press a button that has the focus. So a verdict's button gives the focus up
  // after a click or a change of scan, and ignores those keys while the scan is off screen.
  for (const button of byId("verdicts").children) {
    button.onclick = ({ detail: clicks }) => {
      if (clicks) button.blur();
      toggleVerdict(button.value);
    };
    button.onkeydown = ({ key }) => {
      if (key !== "Tab" && !isOnScreen()) button.blur();
    };
    addEventListener("scanopened", () => button.blur());
  }
  byId("note").oninput = ({ target }) => marks.set(selection.scan, "note", target.value.trim());
  leaveOnEnter(byId("note"));
}

/** The actions of the review's keys. None marks a scan that the reader cannot see. */
function reviewShortcuts() {
  const ifOnScreen = (action) => (event) => {
    if (!isOnScreen()) announce("Nothing was marked, because no scan is on screen.");
    else if (!event.repeat) action();
  };
  const move = (step) => () => {
    stepScan(step);
    if (!isOnScreen()) byId("scan").scrollIntoView();
  };
  const shortcuts = { j: move(1), k: move(-1), n: ifOnScreen(() => byId("note").focus()) };
  for (const [index, verdict] of VERDICTS.entries()) {
    shortcuts[index + 1] = ifOnScreen(() => toggleVerdict(verdict));
  }
  return shortcuts;
}

/** Show the marks, and return the actions of keys. */
export function startReview() {
  marks.start();
  addEventListener("scanopened", showOpenMark);
  addEventListener("markschanged", showOpenMark);
  if (!study.person) connectList();
  connectControls();
  showAllMarks();
  addEventListener("markschanged", showAllMarks);
  return reviewShortcuts();
}
