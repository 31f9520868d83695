// The reader's marks: a verdict and a note for each scan.
//
// The folder's review.tsv is written into the page. What the reader changes is kept in the
// browser's storage as edits, until a page is written whose table holds them. Each verdict and
// each note has a key of its own, so that tabs cannot overwrite each other's edits. An edit is
//
//   value      the verdict or the note
//   replaces   the table's values that it overrules: the one that the reader saw, and each one
//              that the reader has saved since
//   exported   the value that was last saved to a review.tsv
//   image      a hash of the scan that the reader saw
//   origin     the token of the study in which it was made
//
// An edit does not apply if somebody else has changed the table, or the scan is another image.
// It is then kept until the reader has chosen. Any change sends the event "markschanged".

import { announce, html } from "./elements.js";
import { FIELDS, foreignMarks, imageByName, setHandled, typedText } from "./foreign.js";
import { identity, keyOf, storage } from "./storage.js";
import { scans, study } from "./study.js";

/** Text as the tables write it: in one cell, and never as a formula. */
function cellText(text) {
  const plain = text.replace(/\s/g, " ").trim();
  return /^[=+\-@]/.test(plain) ? `'${plain}` : plain;
}

const sameCell = (one, other) => cellText(one) === cellText(other);
const editKey = (name, field) => keyOf(`edit ${JSON.stringify([name, field])}`);

let tableTime = study.reviewTime;
/** `extra` has the [header, cell] of each further column that somebody has added. */
const tableFrom = (rows) =>
  new Map(rows.map(([name, verdict, note, extra]) => [name, { verdict, note, extra }]));
let folderTable = tableFrom(study.review);
/** A copy of the stored edits, by key. Each also has its `name` and `field`. */
const edits = new Map();
let foreign = [];

const savedValue = (name, field) => typedText(folderTable.get(name)?.[field]);
const isSaved = ({ name, field, value }) => sameCell(value, savedValue(name, field));

/** A scan without a result has no known image, and keeps its mark until it has one. */
function isOfThisImage({ name, image }) {
  return imageByName.has(name) && (!imageByName.get(name) || image === imageByName.get(name));
}

function applies(edit) {
  const saved = cellText(savedValue(edit.name, edit.field));
  return isOfThisImage(edit) && (isSaved(edit) || edit.replaces.includes(saved));
}

function readEdit(key) {
  const edit = storage.get(key);
  if (edit) edits.set(key, edit);
  else edits.delete(key);
  return edit;
}

/** Store an edit, or forget it if the table holds it and no saved file says otherwise. */
function writeEdit(edit) {
  const settled = isSaved(edit) && sameCell(edit.exported ?? edit.value, edit.value);
  const key = editKey(edit.name, edit.field);
  storage.set(key, settled ? null : edit);
  readEdit(key);
}

function currentValue(name, field) {
  const edit = edits.get(editKey(name, field));
  return edit && applies(edit) ? edit.value : savedValue(name, field);
}

function setValue(name, field, value) {
  const before = readEdit(editKey(name, field));
  const replaces = [...new Set([...(before?.replaces ?? []), cellText(savedValue(name, field))])];
  const [image, origin] = [imageByName.get(name), identity.token];
  writeEdit({ ...before, name, field, value, replaces, image, origin });
}

const notify = () => dispatchEvent(new Event("markschanged"));

/** Take in what other tabs have stored, including a more recent review.tsv. */
function synchronise() {
  const stored = storage.get(keyOf("table"));
  if (stored?.time > tableTime) [tableTime, folderTable] = [stored.time, tableFrom(stored.rows)];
  edits.clear();
  for (const key of storage.keys(keyOf("edit "))) readEdit(key);
  foreign = foreignMarks(tableTime);
}

/** Store this page's table. If a more recent one was seen here, its marks are offered. */
function storeTable() {
  const stored = storage.get(keyOf("table"));
  if (stored?.time > tableTime) storage.set(keyOf("later table"), stored);
  storage.set(keyOf("table"), { time: tableTime, rows: study.review });
}

/** Copy the unsaved marks of the folder that this one was moved or copied from, once. */
function inheritEdits() {
  const inherited = foreign.filter((mark) => mark.inherited);
  for (const { seen, inherited: _, ...edit } of inherited) {
    writeEdit({ ...edit, replaces: edit.replaces.map(cellText) });
    if (seen !== location.pathname) announce(`Unsaved marks were taken over from ${seen}.`);
  }
  setHandled(inherited);
}

/** Move an edit to the one scan that now has its image under another name. */
function followRenamedScans() {
  const moves = [...edits.values()]
    .filter((edit) => edit.image && !isOfThisImage(edit))
    .map((edit) => [edit, scans.filter(({ image }) => image === edit.image)])
    .filter(([, owners]) => owners.length === 1);
  for (const [{ name, field }] of moves) storage.set(editKey(name, field), null);
  synchronise();
  for (const [edit, [owner]] of moves) writeEdit({ ...edit, name: owner.cell });
}

function quoted(text) {
  const plain = cellText(text);
  return /^#|"/.test(plain) ? `"${plain.replaceAll('"', '""')}"` : plain || "n/a";
}

/** A cell of a further column. Empty cells and signed numbers stay as they are. */
const extraCell = ([, cell = ""]) => (/^[+-]?[\d.,]*$/.test(cell) ? cell : quoted(cell));

/** The letter keeps spreadsheets from reading a hash as a number. */
const imageCell = (name) => (imageByName.get(name) ? `h${imageByName.get(name)}` : "");

export const marks = {
  start() {
    storeTable();
    synchronise();
    inheritEdits();
    followRenamedScans();
    for (const edit of [...edits.values()].filter(isSaved)) writeEdit(edit);
    const update = () => {
      synchronise();
      notify();
    };
    addEventListener(
      "storage",
      ({ key }) => (key ?? "segmic2t").startsWith("segmic2t") && update(),
    );
    addEventListener("focus", update); // A tab that slept has missed events.
    addEventListener("beforeunload", (event) => {
      const atRisk = (edit) => edit?.field && edit.exported !== edit.value;
      if ([...storage.unstored.values()].some(atRisk)) event.preventDefault();
    });
  },

  of(scan) {
    const [verdict, note] = FIELDS.map((field) => currentValue(scan.cell, field));
    return { verdict, note };
  },

  set(scan, field, value) {
    setValue(scan.cell, field, value);
    notify();
  },

  /** Whether the browser will still have the edits after a reload. */
  get kept() {
    return storage.works;
  },

  /** The number of scans whose mark differs from the folder's table. */
  get unsaved() {
    const waiting = [...edits.values()].filter((edit) => applies(edit) && !isSaved(edit));
    return new Set(waiting.map(({ name }) => name)).size;
  },

  /** The edits that do not apply and the foreign marks, each with the value that is `used`. */
  get conflicts() {
    const own = [...edits.values()]
      .filter((edit) => !applies(edit))
      .map((edit) => ({ ...edit, otherImage: !isOfThisImage(edit) }));
    return [...own, ...foreign]
      .map((mark) => ({ ...mark, used: currentValue(mark.name, mark.field) }))
      .filter(({ name, value, used }) => imageByName.has(name) && !sameCell(value, used));
  },

  /** Use or discard conflicting marks. */
  resolve(conflicts, use) {
    for (const { name, field, value, used, seen } of conflicts) {
      if (use || !seen) setValue(name, field, use ? value : used);
    }
    setHandled(conflicts.filter(({ seen }) => seen));
    synchronise();
    notify();
  },

  /** Offer all marks as review.tsv. */
  download() {
    synchronise();
    const applied = [...edits.values()].filter(applies);
    for (const edit of applied) {
      const replaces = [...new Set([...edit.replaces, cellText(edit.value)])];
      writeEdit({ ...edit, replaces, exported: edit.value });
    }
    const names = new Set([...folderTable.keys(), ...applied.map(({ name }) => name)]);
    const [{ extra } = { extra: [] }] = folderTable.values();
    const header = ["name", ...FIELDS, "image", ...extra.map(([column]) => column)];
    const lines = [header.map(quoted)];
    for (const name of [...names].sort()) {
      const values = FIELDS.map((field) => currentValue(name, field));
      const cells = (folderTable.get(name)?.extra ?? extra.map(() => [])).map(extraCell);
      if (![...values, ...cells].some(Boolean)) continue;
      lines.push([...[name, ...values, imageCell(name)].map(quoted), ...cells]);
    }
    const text = lines.map((cells) => `${cells.join("\t")}\n`);
    const href = URL.createObjectURL(new Blob(text, { type: "text/tab-separated-values" }));
    html("a", { href, download: "review.tsv" }).click();
    notify();
  },
};
