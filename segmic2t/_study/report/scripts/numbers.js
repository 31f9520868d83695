// A scan's headline figures, and the tables of all its numbers.

import { percentCell } from "./changes.js";
import { byId, Footnotes, hint, html, setChildren, tableOf } from "./elements.js";
import { formatSigned, formatValue, withUnit, zClass } from "./format.js";
import { caveatOf, changeOf, columns, study } from "./study.js";

/** `rows` are [label, left column, right column], or [label, column] for unpaired ones. */
function numbersTable(scan, title, rows, notes) {
  const all = rows.flatMap(([, ...some]) => some);
  const units = new Set(all.map((column) => columns[column].unit));
  const [sharedUnit] = units.size === 1 ? units : [];
  const scored = all.some((column) => scan.z?.[column] != null);
  const changed = all.some((column) => changeOf(scan, column)?.percent != null);
  const zCell = (z) => html("td", { class: `z ${zClass(z)}` }, z != null && formatSigned(z, 1));
  const cells = (column) => [
    notes.cell(formatValue(scan.values[column], column), caveatOf(scan, column)),
    scored && zCell(scan.z[column]),
    changed && (changeOf(scan, column) ? percentCell(scan, column, notes) : html("td")),
  ];
  const headings = (rows[0].length > 2 ? ["left", "right"] : [""]).map((side) => [
    html("th", {}, side),
    scored && html("th", {}, "z"),
    changed && html("th", {}, "Δ%"),
  ]);
  const body = rows.map(([label, ...some]) => {
    const { meaning, unit } = columns[some[0]];
    const name = html("th", { scope: "row", title: meaning }, withUnit(label, !sharedUnit && unit));
    return html("tr", {}, name, some.map(cells));
  });
  return tableOf([[html("th", { class: "text" }, withUnit(title, sharedUnit)), headings]], body);
}

/** A measure's tables. What has no side, such as the brainstem, gets a table of its own. */
function measureTables(scan, table, notes) {
  if (table.columns.every((column) => scan.values[column] == null)) {
    const reference = notes.reference(caveatOf(scan, table.columns[0]));
    return hint(html("b", {}, `${table.name}: `), "n/a", reference);
  }
  const paired = table.rows.filter((row) => row.length > 2);
  const unpaired = table.rows.filter((row) => row.length === 2);
  const unpairedTitle = paired.length ? `${table.name} without a side` : table.name;
  return [
    paired.length > 0 && numbersTable(scan, table.name, paired, notes),
    unpaired.length > 0 && numbersTable(scan, unpairedTitle, unpaired, notes),
  ];
}

function headline(scan, column, notes) {
  const { label, unit, meaning } = columns[column];
  const reason = caveatOf(scan, column);
  const z = scan.z?.[column];
  return html("div", { class: reason && "doubtful", title: reason ?? meaning }, [
    html("dt", {}, label),
    html("dd", {}, [
      formatValue(scan.values[column], column),
      html("small", {}, ` ${unit}`),
      notes.reference(reason),
      z != null && html("small", { class: `z ${zClass(z)}` }, `z ${formatSigned(z, 1)}`),
    ]),
  ]);
}

export function showNumbers(scan) {
  const [headlineNotes, notes] = [new Footnotes(), new Footnotes()];
  const measured = study.main.filter((column) => scan.values[column] != null);
  const headlines = measured.map((column) => headline(scan, column, headlineNotes));
  setChildren(byId("figures"), html("dl", {}, headlines), headlineNotes.element);
  const tables = study.tables.map((table) => measureTables(scan, table, notes));
  setChildren(byId("numbers"), html("div", {}, tables), notes.element);
  byId("about-z").hidden = !scan.z;
  byId("about-change").hidden = !scan.change;
}
