// The reader's marks: a verdict and a note for each scan.
//
// The folder's review.tsv is written into the page. What the reader changes is kept in the
// browser's storage as edits, until a page is written whose table holds them. Each verdict and
// each note has a key of its own, so that tabs cannot overwrite each other's edits. The keys hold
// the study's identity, so that they follow its folder. An edit is
//
//   value      the verdict or the note
//   replaces   the table's values that it overrules: the one that the reader saw, and each one
//              that the reader has saved since
//   exported   the value that was last saved to a review.tsv
//   image      a hash of the scan that the reader saw
//
// An edit does not apply if somebody else has changed the table, or the scan is another image.
// It is then kept until the reader has chosen. Any change sends the event "markschanged".

import { html } from "./elements.js";
import { scans, study } from "./study.js";

const FIELDS = ["verdict", "note"];
const PREFIX = `segmic2t ${study.identity} `;
const EDIT_PREFIX = `${PREFIX}edit `;
const TABLE_KEY = `${PREFIX}table`;
const IMPORTED_KEY = `${PREFIX}imported`;
// Release 0.4.0 kept all of a page's edits under this, followed by the page's path.
const OLD_PREFIX = "segmic2t review of ";

// A mark goes by `cell`, which is a scan's name as the tables write it.
const imageByName = new Map(scans.map((scan) => [scan.cell, scan.image]));

/** Text as the tables write it: in one cell, and never as a formula. */
function cellText(text) {
  const plain = text.replace(/\s/g, " ").trim();
  return /^[=+\-@]/.test(plain) ? `'${plain}` : plain;
}

const sameCell = (one, other) => cellText(one) === cellText(other);
const editKey = (name, field) => EDIT_PREFIX + JSON.stringify([name, field]);

/** The browser's storage. If it is disabled or full, this tab remembers what it can. */
const storage = {
  unstored: new Map(),
  works: true,

  keys() {
    try {
      return [...new Set([...Object.keys(localStorage), ...this.unstored.keys()])];
    } catch {
      return [...this.unstored.keys()];
    }
  },

  get(key) {
    if (this.unstored.has(key)) return this.unstored.get(key);
    try {
      return JSON.parse(localStorage.getItem(key));
    } catch {
      return null;
    }
  },

  /** A value of null removes the key. */
  set(key, value) {
    try {
      if (value === null) localStorage.removeItem(key);
      else localStorage.setItem(key, JSON.stringify(value));
      this.unstored.delete(key);
    } catch {
      this.unstored.set(key, value);
      this.works = false;
    }
  },
};

let tableTime = study.reviewTime;
const tableFrom = (rows) => new Map(rows.map(([name, verdict, note]) => [name, { verdict, note }]));
let folderTable = tableFrom(study.review);
/** A copy of the stored edits, by key. Each also has its `name` and `field`. */
const edits = new Map();

const savedValue = (name, field) =>
  (folderTable.get(name)?.[field] ?? "").replace(/^'(?=[=+\-@])/, "");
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
  writeEdit({ ...before, name, field, value, replaces, image: imageByName.get(name) });
}

const notify = () => dispatchEvent(new Event("markschanged"));

/** Take in what other tabs have stored, including a more recent review.tsv. */
function synchronise() {
  const stored = storage.get(TABLE_KEY);
  if (stored?.time > tableTime) [tableTime, folderTable] = [stored.time, tableFrom(stored.rows)];
  edits.clear();
  for (const key of storage.keys()) if (key.startsWith(EDIT_PREFIX)) readEdit(key);
}

/**
 * Copy the edits that release 0.4.0 stored, once. Those of this page's path apply if the study
 * dates from then. Others may belong to another study with the same names, so the reader chooses.
 */
function importOldEdits() {
  const imported = new Set(storage.get(IMPORTED_KEY));
  for (const key of storage.keys().filter((one) => one.startsWith(OLD_PREFIX))) {
    const samePath = key === OLD_PREFIX + location.pathname;
    if (!samePath && !study.upgraded) continue;
    for (const [name, { mark, over }] of storage.get(key) ?? []) {
      const token = JSON.stringify([name, mark]);
      if (imported.has(token) || !imageByName.has(name)) continue;
      imported.add(token);
      for (const [index, field] of FIELDS.entries()) {
        const seen = JSON.parse(over)[index];
        const replaces = samePath && study.upgraded ? [cellText(seen)] : [];
        const before = edits.get(editKey(name, field));
        if (mark[index] === seen || (before && applies(before))) continue;
        writeEdit({ name, field, value: mark[index], replaces, image: imageByName.get(name) });
      }
    }
  }
  if (imported.size) storage.set(IMPORTED_KEY, [...imported]);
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

/** The letter keeps spreadsheets from reading a hash as a number. */
const imageCell = (name) => (imageByName.get(name) ? `h${imageByName.get(name)}` : "");

export const marks = {
  start() {
    storage.set(TABLE_KEY, { time: tableTime, rows: study.review });
    synchronise();
    followRenamedScans();
    for (const edit of [...edits.values()].filter(isSaved)) writeEdit(edit);
    importOldEdits();
    const update = () => {
      synchronise();
      notify();
    };
    addEventListener("storage", ({ key }) => (key ?? PREFIX).startsWith(PREFIX) && update());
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

  /** The edits that do not apply, each with the table's value. */
  get conflicts() {
    return [...edits.values()]
      .filter((edit) => imageByName.has(edit.name) && !applies(edit) && !isSaved(edit))
      .map((edit) => ({
        ...edit,
        saved: savedValue(edit.name, edit.field),
        otherImage: !isOfThisImage(edit),
      }));
  },

  /** Apply or discard edits that did not apply. */
  resolve(conflicts, apply) {
    for (const { name, field, value, saved } of conflicts) {
      setValue(name, field, apply ? value : saved);
    }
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
    const rows = [...names]
      .sort()
      .map((name) => [name, ...FIELDS.map((field) => currentValue(name, field))])
      .filter(([, verdict, note]) => verdict || note)
      .map((row) => [...row, imageCell(row[0])]);
    const lines = [["name", ...FIELDS, "image"], ...rows].map(
      (row) => `${row.map(quoted).join("\t")}\n`,
    );
    const href = URL.createObjectURL(new Blob(lines, { type: "text/tab-separated-values" }));
    html("a", { href, download: "review.tsv" }).click();
    notify();
  },
};
