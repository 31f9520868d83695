// The study's table: one set of columns at a time on screen, and in narrow blocks on paper.

import { percentCell } from "./changes.js";
import { byId, dropDown, Footnotes, html, setChildren, showInPages, tableOf } from "./elements.js";
import { formatSigned, formatValue, inGroups, zClass } from "./format.js";
import { marks } from "./marks.js";
import { revealScan } from "./selection.js";
import { caveatOf, changeOf, columns, scans, study } from "./study.js";

const PRINTED_COLUMNS = 7;
const ROWS_AT_FIRST = 100;
const compareTexts = new Intl.Collator("en", { numeric: true }).compare;

// A field is a column of the table. It has a heading, a `key` that gives a scan's value to sort
// by, and a `cell` that draws it.

function numberField(column, mode) {
  const { label, unit, meaning } = columns[column];
  const modes = {
    values: {
      unit,
      key: (scan) => scan.values?.[column],
      draw: (scan, notes, value) => notes.cell(formatValue(value, column), caveatOf(scan, column)),
    },
    z: {
      unit: "z",
      key: (scan) => scan.z?.[column],
      draw: (scan, notes, z) => notes.cell(formatSigned(z, 1), caveatOf(scan, column), zClass(z)),
    },
    change: {
      unit: "change, %",
      key: (scan) => changeOf(scan, column)?.percent,
      draw: (scan, notes) => (scan.change ? percentCell(scan, column, notes) : html("td")),
    },
  };
  const { key, draw } = modes[mode];
  const cell = (scan, notes) => (scan.values ? draw(scan, notes, key(scan)) : html("td"));
  return { label, unit: modes[mode].unit, meaning, key, cell };
}

function textField(label, key, cell = (scan) => html("td", { class: "text" }, key(scan))) {
  return { label, key, cell, isText: true };
}

const nameCell = (scan) =>
  html("th", { scope: "row", title: scan.name, onclick: () => revealScan(scan) }, scan.name);
const statusCell = ({ status }) => html("td", { class: `text ${status}` }, status);

const TEXT_FIELDS = [
  textField("scan", (scan) => scan.name, nameCell),
  textField("status", (scan) => scan.status, statusCell),
  textField("verdict", (scan) => marks.of(scan).verdict || null),
  textField("contrast", (scan) => scan.contrasts),
  scans.some((scan) => scan.edited) && textField("edited by hand", (scan) => scan.edited),
].filter(Boolean);
const COLUMN_SETS = [{ name: "main figures", columns: study.main }, ...study.tables];
const tableState = { set: 0, mode: "values", sortedBy: null, direction: 1 };

function shownFields() {
  const { set, mode } = tableState;
  return [...TEXT_FIELDS, ...COLUMN_SETS[set].columns.map((column) => numberField(column, mode))];
}

function headingCell({ isText, meaning, unit }, content) {
  const attributes = { scope: "col", class: isText && "text", title: meaning };
  return html("th", attributes, content, html("small", {}, unit));
}

/** The scans in the chosen order. Empty cells go last in both directions. */
function sortedScans(fields) {
  const field = fields[tableState.sortedBy];
  if (!field) return scans;
  const compare = field.isText ? compareTexts : (one, other) => one - other;
  const keyed = scans.map((scan) => ({ scan, key: field.key(scan) }));
  const known = keyed.filter(({ key }) => key != null);
  known.sort((one, other) => tableState.direction * compare(one.key, other.key));
  return [...known, ...keyed.filter(({ key }) => key == null)].map(({ scan }) => scan);
}

function tableRow(scan, fields, notes) {
  const cells = fields.map((field) => field.cell(scan, notes));
  return html("tr", {}, cells);
}

function sortBy(index) {
  tableState.direction = tableState.sortedBy === index ? -tableState.direction : 1;
  tableState.sortedBy = index;
  drawTable();
  byId("rows").querySelector("[aria-sort] button").focus({ preventScroll: true });
}

function drawTable() {
  const { sortedBy, direction } = tableState;
  const [fields, notes] = [shownFields(), new Footnotes()];
  // The headings are one stop for the Tab key, and the arrow keys move among them.
  const buttons = fields.map(({ label }, index) => {
    const tabindex = index === (sortedBy ?? 0) ? 0 : -1;
    return html("button", { tabindex, onclick: () => sortBy(index) }, label);
  });
  const headings = fields.map((field, index) => headingCell(field, buttons[index]));
  headings[sortedBy]?.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  const table = tableOf([headings], []);
  table.tHead.onkeydown = ({ key, target }) =>
    buttons[buttons.indexOf(target) + { ArrowRight: 1, ArrowLeft: -1 }[key]]?.focus();
  const row = (scan) => tableRow(scan, fields, notes);
  const more = showInPages(table.tBodies[0], sortedScans(fields), row, ROWS_AT_FIRST);
  const { scrollLeft, scrollTop } = byId("rows");
  setChildren(byId("rows"), table, more).scrollTo(scrollLeft, scrollTop);
  setChildren(byId("table-notes"), notes.element);
}

function drawPrintedTable() {
  const [fields, notes] = [shownFields(), new Footnotes()];
  const sorted = sortedScans(fields);
  const blocks = inGroups(fields.slice(1), PRINTED_COLUMNS).map((some) => {
    const block = [fields[0], ...some];
    const rows = sorted.map((scan) => tableRow(scan, block, notes));
    return tableOf([block.map((field) => headingCell(field, field.label))], rows);
  });
  const files = study.tables.map(({ name }) => `${name}.tsv`).join(", ");
  const introduction =
    `These are the ${COLUMN_SETS[tableState.set].name}. ` +
    `The other columns are not printed: they are in ${files}.`;
  setChildren(byId("printed-table"), html("p", {}, introduction), blocks, notes.element);
}

export function showTable() {
  const change = (settings) => {
    Object.assign(tableState, settings);
    drawTable();
  };
  const sets = COLUMN_SETS.map(({ name }, index) => [index, name]);
  const modes = [["values", "values"]];
  if (study.scored) modes.push(["z", "z-scores"]);
  if (study.people.length) modes.push(["change", "changes"]);
  setChildren(byId("table-controls"), [
    dropDown("Columns", sets, (set) => change({ set, sortedBy: null })),
    modes.length > 1 && dropDown("Show", modes, (mode) => change({ mode })),
  ]);
  drawTable();
  let timer;
  addEventListener("markschanged", () => {
    clearTimeout(timer);
    timer = setTimeout(drawTable, 300);
  });
  addEventListener("beforeprint", () => {
    if (!document.body.classList.contains("person")) drawPrintedTable();
  });
  addEventListener("afterprint", () => setChildren(byId("printed-table")));
}
