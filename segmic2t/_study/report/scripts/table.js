// The study's table: one set of columns at a time on the screen, and in narrow blocks on paper.

import {
  byId,
  columns,
  dropDown,
  Footnotes,
  formatSigned,
  formatValue,
  html,
  reasonFor,
  scans,
  setChildren,
  showInPages,
  study,
} from "./elements.js";
import { markOf } from "./review.js";
import { openScan } from "./scan.js";
import { changeCell, changeOf } from "./visits.js";

const PRINTED_COLUMNS = 9;
const byText = new Intl.Collator("en", { numeric: true }).compare;

export const zKind = (z) => (Math.abs(z) >= 1.96 ? (z < 0 ? "low" : "high") : "");

/** A field is a heading, a key to sort by, and a way to draw a scan's cell. */
function numberField(column, mode) {
  const { label, unit, meaning } = columns[column];
  const fields = {
    values: [
      unit,
      (scan) => scan.values?.[column],
      (value, scan, notes) => notes.cell(formatValue(value, column), reasonFor(scan, column)),
    ],
    z: [
      "z",
      (scan) => scan.z?.[column],
      (z, scan, notes) => notes.cell(formatSigned(z, 1), reasonFor(scan, column), zKind(z)),
    ],
    change: [
      "change, %",
      (scan) => changeOf(scan, column)?.percent,
      (percent, scan, notes) =>
        scan.change ? changeCell(scan, column, formatSigned(percent, 1), notes) : html("td"),
    ],
  };
  const [below, key, cell] = fields[mode];
  return {
    label,
    below,
    meaning,
    key,
    cell: (scan, notes) => (scan.values ? cell(key(scan), scan, notes) : html("td")),
  };
}

function textField(label, key) {
  return { label, key, text: true, cell: (scan) => html("td", { class: "text" }, key(scan)) };
}

const LEADING_FIELDS = [
  {
    label: "scan",
    text: true,
    key: (scan) => scan.name,
    cell: (scan) =>
      html(
        "th",
        { scope: "row", title: scan.name, onclick: () => openScan(scan, true) },
        scan.name,
      ),
  },
  {
    ...textField("status", (scan) => scan.status),
    cell: (scan) => html("td", { class: `text ${scan.status}` }, scan.status),
  },
  textField("verdict", (scan) => markOf(scan)[0] || null),
  textField("contrast", (scan) => scan.contrasts),
];

export const heading = (field, content) =>
  html(
    "th",
    { scope: "col", class: field.text && "text", title: field.meaning },
    content,
    html("small", {}, field.below),
  );

export function showTable() {
  const sets = [{ name: "main figures", columns: study.main }, ...study.tables];
  const state = { set: 0, mode: "values", sorted: null, sign: 1 };
  const numberFields = () =>
    sets[state.set].columns.map((column) => numberField(column, state.mode));

  function ordered(fields) {
    const field = fields[state.sorted];
    if (!field) return scans;
    const compare = field.text ? byText : (a, b) => a - b;
    // Empty cells go last either way.
    return scans
      .map((scan) => [field.key(scan), scan])
      .sort(([a], [b]) => (a == null) - (b == null) || (a == null ? 0 : state.sign * compare(a, b)))
      .map(([, scan]) => scan);
  }

  function draw() {
    const fields = [...LEADING_FIELDS, ...numberFields()],
      notes = new Footnotes(),
      body = html("tbody");
    const buttons = fields.map((field, n) =>
      html(
        "button",
        {
          tabindex: n === (state.sorted ?? 0) ? 0 : -1,
          onclick: () => {
            Object.assign(state, { sorted: n, sign: state.sorted === n ? -state.sign : 1 });
            draw()[n].focus({ preventScroll: true });
          },
        },
        field.label,
      ),
    );
    const heads = fields.map((field, n) => heading(field, buttons[n]));
    heads[state.sorted]?.setAttribute("aria-sort", state.sign > 0 ? "ascending" : "descending");
    // The headings are one stop for the tab key, and the arrows move among them.
    const onkeydown = ({ key, target }) =>
      buttons[buttons.indexOf(target) + { ArrowRight: 1, ArrowLeft: -1 }[key]]?.focus();
    const row = (scan) =>
      html(
        "tr",
        {},
        fields.map((field) => field.cell(scan, notes)),
      );
    const button = showInPages(body, ordered(fields), row, 100),
      { scrollLeft, scrollTop } = byId("rows");
    setChildren(
      byId("rows"),
      html("table", {}, html("thead", { onkeydown }, html("tr", {}, heads)), body),
      button,
    );
    byId("rows").scrollTo(scrollLeft, scrollTop);
    setChildren(byId("table-notes"), notes.element);
    return buttons;
  }

  function drawForPaper() {
    const fields = numberFields(),
      rows = ordered([...LEADING_FIELDS, ...fields]),
      notes = new Footnotes(),
      blocks = [];
    const size = Math.ceil(fields.length / Math.ceil(fields.length / PRINTED_COLUMNS));
    for (let start = 0; start < fields.length; start += size) {
      const some = [
        ...LEADING_FIELDS.slice(0, start ? 1 : undefined),
        ...fields.slice(start, start + size),
      ];
      blocks.push(
        html(
          "table",
          {},
          html(
            "thead",
            {},
            html(
              "tr",
              {},
              some.map((field) => heading(field, field.label)),
            ),
          ),
          html(
            "tbody",
            {},
            rows.map((scan) =>
              html(
                "tr",
                {},
                some.map((field) => field.cell(scan, notes)),
              ),
            ),
          ),
        ),
      );
    }
    const files = study.tables.map(({ name }) => `${name}.tsv`).join(", ");
    setChildren(
      byId("printed-table"),
      html(
        "p",
        {},
        `These are the ${sets[state.set].name}. The other columns are not printed: they are in ${files}.`,
      ),
      blocks,
      notes.element,
    );
  }

  const modes = [
    ["values", "values"],
    study.scored && ["z", "z-scores"],
    study.people.length && ["change", "changes"],
  ].filter(Boolean);
  setChildren(
    byId("table-controls"),
    dropDown(
      "Columns",
      sets.map(({ name }, n) => [n, name]),
      (set) => (Object.assign(state, { set, sorted: null }), draw()),
    ),
    modes.length > 1 && dropDown("Show", modes, (mode) => ((state.mode = mode), draw())),
  );
  draw();
  let redrawing;
  addEventListener("marked", () => (clearTimeout(redrawing), (redrawing = setTimeout(draw, 300))));
  addEventListener(
    "beforeprint",
    () => document.body.classList.contains("person") || drawForPaper(),
  );
  addEventListener("afterprint", () => setChildren(byId("printed-table")));
}
