// A person's changes since the first visit, each beside what a rescan alone would reach.

import {
  CHANGE_HEADINGS,
  changeCells,
  changeSummary,
  NAMED_MEASURES,
  visitCaveats,
} from "./changes.js";
import { CHART, chartFrame, dotsPath, linearScale, linePath, shape } from "./charts.js";
import {
  byId,
  colourKey,
  Footnotes,
  hint,
  html,
  noteMissingFiles,
  setChildren,
  showInPages,
  tableOf,
} from "./elements.js";
import { formatNumber, formatSigned, inGroups, withUnit } from "./format.js";
import { lesionAccount } from "./lesions.js";
import { revealScan } from "./selection.js";
import { loadSheet, panelsOf } from "./stills.js";
import { changeOf, columns, study, visitNumber } from "./study.js";

// No more fit across a sheet of paper.
const VISITS_PER_TABLE = 2;
const PEOPLE_AT_FIRST = 10;

/** The change over time, over a band as high as the noise. A visit without a change has no dot. */
function courseChart(person, column) {
  const { label, unit } = columns[column];
  const { left, right, top, bottom } = CHART;
  const times = person.years ?? person.visits.map(visitNumber);
  const later = person.visits
    .map((scan, index) => ({ time: times[index], ...changeOf(scan, column) }))
    .filter(({ change }) => change != null);
  if (!later.length) return null;
  const reach = Math.max(...later.map(({ noise }) => noise ?? 0));
  const x = linearScale(times, left + 10, right - 10);
  const y = linearScale([-reach, reach, ...later.map(({ change }) => change)], bottom, top);
  if (!person.years) x.ticks = x.ticks.filter(Number.isInteger);
  const points = [{ time: times[0], change: 0 }, ...later];
  const at = ({ time, change }) => [x(time), y(change)];
  const bands = later.map(({ time, noise }, index) => {
    const start = x(points[index].time);
    return (
      noise != null && shape("band", `M${start} ${y(noise)}H${x(time)}V${y(-noise)}H${start}Z`)
    );
  });
  const isBeyond = ({ judgement }) => judgement === "beyond";
  const caveats = [
    !bands.some(Boolean) && " (noise not known)",
    visitCaveats(person.visits, column).length > 0 && " (doubtful)",
  ];
  const title = withUnit(`change of ${label}`, unit) + caveats.filter(Boolean).join("");
  return chartFrame(title, x, y, person.years ? "years" : "visit", [
    bands,
    shape("course", linePath(points.map(at))),
    shape("dots", dotsPath(points.filter((point) => !isBeyond(point)).map(at))),
    shape("dots flagged", dotsPath(points.filter(isBeyond).map(at))),
  ]);
}

/** The changes of some later visits. The table with the last visit also gives the slopes. */
function changeTable(person, later, notes) {
  const last = person.visits.at(-1);
  const slope = (column) => changeOf(last, column)?.slope;
  const changed = later.flatMap((scan) => scan.change.beyond.slice(0, NAMED_MEASURES));
  const measured = [...new Set([...study.followed, ...changed])].filter((column) =>
    person.visits.some((scan) => scan.values[column] != null || changeOf(scan, column)?.change),
  );
  const sloped = later.includes(last) && measured.some((column) => slope(column) != null);
  const titles = later.map((scan) =>
    html("th", { colspan: 4, class: "text" }, `visit ${visitNumber(scan)} against 1`),
  );
  const headings = later.map(() => CHANGE_HEADINGS.map((word) => html("th", {}, word)));
  const rows = measured.map((column) =>
    html("tr", {}, [
      html("th", { scope: "row" }, withUnit(columns[column].label, columns[column].unit)),
      later.map((scan) => changeCells(scan, column, notes)),
      sloped &&
        notes.cell(
          formatSigned(slope(column)),
          visitCaveats(person.visits, column).join(" ") || null,
        ),
    ]),
  );
  const head = [
    [html("th"), titles],
    [html("th"), headings, sloped && html("th", {}, "slope a year")],
  ];
  return tableOf(head, rows);
}

/** A visit's NAME_change.jpg: the same planes as in the other visits, with what has changed. */
function alignedPicture(scan) {
  const figure = html("figure", { "aria-busy": true });
  const layout = study.layouts[scan.changeLayout];
  const show = (sheet) => {
    const panels = layout.map((_, row) => panelsOf(sheet, layout, row, `${scan.name}, aligned`));
    const caption = [`visit ${visitNumber(scan)}`, layout[0].caption].filter(Boolean).join(": ");
    setChildren(figure, html("div", {}, panels), html("figcaption", {}, caption));
  };
  loadSheet(scan.files.change)
    .then(show, noteMissingFiles)
    .then(() => figure.removeAttribute("aria-busy"));
  return figure;
}

function alignedPictures(person) {
  const pictured = person.visits.filter(({ files }) => files.change);
  if (!pictured.length) return null;
  const keys = pictured.flatMap((scan) => study.layouts[scan.changeLayout][0].key);
  return html("div", { class: "pictures" }, [
    html("div", { class: "aligned" }, pictured.map(alignedPicture)),
    colourKey([...new Map(keys)]),
  ]);
}

function visitItem(scan, open) {
  const { years } = scan.person;
  const number = visitNumber(scan);
  const link = { class: "link", tabindex: open ? 0 : -1, onclick: () => revealScan(scan) };
  const warnings =
    scan === open ? "Its warnings are above." : scan.reasons.slice(0, scan.warnings).join(" ");
  return html("li", {}, [
    `Visit ${number}: `,
    html("button", link, scan.name),
    years && number > 1 && `, after ${formatNumber(years[number - 1])} years`,
    ". ",
    scan.change && [changeSummary(scan), " "],
    lesionAccount(scan),
    scan.warnings > 0 && html("span", { class: "warning" }, " ", warnings),
  ]);
}

/** `open` is the visit that is shown above this, so its warnings are not repeated. */
export function personView(person, open) {
  const later = person.visits.filter((scan) => scan.change);
  const items = person.visits.map((scan) => visitItem(scan, open));
  const view = html("div", { class: "course-of" }, html("ul", {}, items), hint(person.order));
  if (!later.length) return view;
  const notes = new Footnotes();
  const charts = study.courses.map((column) => courseChart(person, column));
  const tables = inGroups(later, VISITS_PER_TABLE).map((some) => changeTable(person, some, notes));
  const explanation = hint(
    "The noise, which charts show as a band, is the change that 19 of 20 rescans stay within. ",
    "So one measure in 20 is over that limit by chance. Only a change that is too large for ",
    "chance among so many measures is “beyond noise”.",
  );
  view.append(
    html("div", { class: "charts" }, charts),
    html("div", { class: "beside" }, [
      html("div", { class: "changes" }, tables, notes.element, explanation),
      alignedPictures(person),
    ]),
  );
  return view;
}

export function showPeople() {
  const holder = byId("people");
  if (!holder) return;
  const draw = (person) => {
    const title = `${person.visits[0].name} to ${person.visits.at(-1).name}`;
    return html("div", { class: "person-of" }, html("h3", {}, title), personView(person));
  };
  const omitted = html("p", { class: "paper" });
  holder.after(showInPages(holder, study.people, draw, PEOPLE_AT_FIRST), omitted);
  addEventListener("beforeprint", () => {
    const [shown, all] = [holder.children.length, study.people.length];
    const text = `Only ${shown} of the ${all} people are printed. All are in changes.tsv.`;
    setChildren(omitted, shown < all && text);
  });
}
