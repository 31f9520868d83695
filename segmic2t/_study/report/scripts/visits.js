// A person's changes since the first visit, each beside what a rescan alone would reach.

import { axis, CHART, chartFrame, dots, line } from "./charts.js";
import {
  byId,
  colourKey,
  columns,
  Footnotes,
  formatNumber,
  formatSigned,
  html,
  reasonFor,
  scans,
  setChildren,
  showInPages,
  study,
  svg,
  withUnit,
} from "./elements.js";
import { loadPicture, noticeAway, openScan, panelOf } from "./scan.js";

export function changeOf(scan, column) {
  const cells = scan.change?.cells[column];
  if (!cells) return null;
  const [change, percent, noise, beyond, slope] = cells;
  return { change, percent, noise, beyond, slope };
}

export function changeCell(scan, column, text, notes) {
  const change = changeOf(scan, column);
  const reason =
    reasonFor(scan.change, column) ?? (change ? null : "It is not in this page. See changes.tsv.");
  return notes.cell(text, reason, change?.beyond ? "beyond" : "");
}

/** The change over time, over a band as high as the noise. A visit without a change has no dot. */
function courseChart(person, column) {
  const { label, unit } = columns[column],
    { left, right, top, bottom } = CHART;
  const times = person.years ?? person.visits.map((_, n) => n + 1);
  const later = person.visits
    .map((visit, n) => ({ time: times[n], ...changeOf(scans[visit], column) }))
    .filter(({ change }) => change != null);
  if (!later.length) return null;
  const reach = Math.max(...later.map(({ noise }) => noise ?? 0));
  const x = axis(times, left + 10, right - 10),
    y = axis([-reach, reach, ...later.map(({ change }) => change)], bottom, top);
  if (!person.years) x.ticks = x.ticks.filter(Number.isInteger);
  const points = [{ time: times[0], change: 0 }, ...later],
    at = ({ time, change }) => [x(time), y(change)];
  const bands = later.map(
    ({ noise }, n) =>
      noise != null &&
      svg("path", {
        class: "band",
        d: `M${x(points[n].time)} ${y(noise)}H${x(later[n].time)}V${y(-noise)}H${x(points[n].time)}Z`,
      }),
  );
  return chartFrame(
    withUnit(label, unit),
    x,
    y,
    person.years ? "years" : "visit",
    bands,
    svg("path", { class: "course", d: line(points.map(at)) }),
    svg("path", { class: "dots", d: dots(points.filter(({ beyond }) => !beyond).map(at)) }),
    svg("path", { class: "dots flagged", d: dots(points.filter(({ beyond }) => beyond).map(at)) }),
  );
}

function changeTable(person, later, notes) {
  const last = later.at(-1),
    slope = (column) => changeOf(last, column)?.slope;
  const measured = (column) =>
    person.visits.some((visit) => scans[visit].values[column] != null) ||
    changeOf(last, column)?.change != null;
  const rows = study.followed.filter(measured),
    sloped = rows.some((column) => slope(column) != null);
  const cells = (scan, column) => {
    const { change, percent, noise, beyond } = changeOf(scan, column) ?? {},
      kind = { class: beyond && "beyond" };
    return [
      changeCell(scan, column, formatSigned(change, columns[column].whole ? 0 : undefined), notes),
      html("td", kind, percent != null && formatSigned(percent, 1)),
      html("td", { class: "empty" }, noise != null && `±${formatNumber(noise)}`),
      html(
        "td",
        { class: `text ${beyond ? "beyond" : "empty"}` },
        beyond != null && (beyond ? "beyond" : "within"),
      ),
    ];
  };
  return html(
    "table",
    {},
    html(
      "thead",
      {},
      html(
        "tr",
        {},
        html("th"),
        later.map((scan) =>
          html(
            "th",
            { colspan: 4, class: "text" },
            `visit ${person.visits.indexOf(scans.indexOf(scan)) + 1} against 1`,
          ),
        ),
      ),
      html(
        "tr",
        {},
        html("th"),
        later.map(() => ["change", "%", "noise", ""].map((word) => html("th", {}, word))),
        sloped && html("th", {}, "slope a year"),
      ),
    ),
    html(
      "tbody",
      {},
      rows.map((column) =>
        html(
          "tr",
          {},
          html("th", { scope: "row" }, withUnit(columns[column].label, columns[column].unit)),
          later.map((scan) => cells(scan, column)),
          sloped && html("td", {}, formatSigned(slope(column))),
        ),
      ),
    ),
  );
}

/** NAME_change.jpg is a column of planes: with what is drawn, then without. */
function alignedPicture(scan, number) {
  const holder = html("figure", { hidden: true });
  const show = (sheet) => {
    const side = sheet.naturalWidth,
      planes = sheet.naturalHeight / side / 2;
    const panels = Array.from({ length: planes }, (_, row) =>
      panelOf(sheet, 0, row, planes, `${scan.name}, aligned`, side),
    );
    setChildren(holder, html("div", {}, panels), html("figcaption", {}, `visit ${number}`)).hidden =
      false;
  };
  if (scan.files.change) loadPicture(scan.files.change).then(show, noticeAway);
  return holder;
}

/** `open` is the visit that is shown above it, whose warnings need no repeating. */
export function personView(person, open) {
  const visits = person.visits.map((visit) => scans[visit]),
    notes = new Footnotes();
  const later = visits.filter((scan) => scan.change);
  const item = (scan, n) =>
    html(
      "li",
      {},
      `Visit ${n + 1}: `,
      html(
        "button",
        { class: "link", tabindex: open ? 0 : -1, onclick: () => openScan(scan, true) },
        scan.name,
      ),
      person.years && n > 0 && `, after ${formatNumber(person.years[n])} years`,
      scan.lesionChange && `. ${scan.lesionChange}`,
      scan.warnings > 0 &&
        html(
          "span",
          { class: "warning" },
          " ",
          scan === open
            ? "Its warnings are above."
            : scan.reasons.slice(0, scan.warnings).join(" "),
        ),
    );
  return html(
    "div",
    { class: "course-of" },
    html("ul", {}, visits.map(item)),
    html(
      "p",
      { class: "hint" },
      person.order,
      later.length > 0 &&
        " The noise, and the band in each chart, is the change that a rescan alone would reach.",
    ),
    later.length > 0 && [
      html(
        "div",
        { class: "charts" },
        study.courses.map((column) => courseChart(person, column)),
      ),
      html(
        "div",
        { class: "beside" },
        html("div", {}, changeTable(person, later, notes), notes.element),
        visits.some(({ files }) => files.change) &&
          html(
            "div",
            { class: "pictures" },
            html(
              "div",
              { class: "aligned" },
              visits.map((scan, n) => alignedPicture(scan, n + 1)),
            ),
            colourKey(study.colours[person.colours]),
          ),
      ),
    ],
  );
}

export function showPeople() {
  const holder = byId("people");
  if (!holder) return;
  const draw = (person) =>
    html(
      "div",
      { class: "person-of" },
      html("h3", {}, `${scans[person.visits[0]].name} to ${scans[person.visits.at(-1)].name}`),
      personView(person),
    );
  const lack = html("p", { class: "paper" });
  holder.after(showInPages(holder, study.people, draw, 10), lack);
  addEventListener("beforeprint", () =>
    setChildren(
      lack,
      holder.children.length < study.people.length &&
        `Only ${holder.children.length} of the ${study.people.length} people are printed. All are in changes.tsv.`,
    ),
  );
}
