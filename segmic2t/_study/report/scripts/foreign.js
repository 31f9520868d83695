// Marks that the browser holds for this page's scans, but that were not made on this page.
//
// Each has a `name`, a `field`, a `value`, and the path of the page where it was `seen`. It is
// `inherited` if it applies without asking. Otherwise the reader may use or discard it.

import { identity, keyOf, knownStudies, storage } from "./storage.js";
import { scans, study } from "./study.js";

export const FIELDS = ["verdict", "note"];
// Release 0.4.0 kept all of a page's edits under this, followed by the page's path.
const OLD_PREFIX = "segmic2t review of ";

// A mark goes by `cell`, which is a scan's name as the tables write it.
export const imageByName = new Map(scans.map((scan) => [scan.cell, scan.image]));

/** Text as the reader typed it, without the apostrophe that keeps it from being a formula. */
export const typedText = (cell) => (cell ?? "").replace(/^'(?=[=+\-@])/, "");

/** The unsaved edits of another study, as far as they were made on this page's images. */
function editsOf({ token, path }) {
  const inherited = token === identity.predecessor?.token;
  return storage
    .keys(keyOf("edit ", token))
    .map((key) => ({ ...storage.get(key), seen: path, inherited }))
    .filter(({ origin }) => origin !== identity.token)
    .filter(({ name, image }) => inherited || (image && image === imageByName.get(name)));
}

/** The marks of a review.tsv that is more recent than this page's. */
function rowsOf(table, seen, time) {
  return (table?.time > time ? table.rows : []).flatMap(([name, ...cells]) =>
    FIELDS.map((field, index) => ({ name, field, value: typedText(cells[index]), seen })).filter(
      ({ value }) => value,
    ),
  );
}

/** Those of this page's path are inherited if the study dates from that release. */
function editsOfRelease040(key) {
  const seen = key.slice(OLD_PREFIX.length);
  if (seen !== location.pathname && !study.upgraded) return [];
  const inherited = seen === location.pathname && study.upgraded;
  return (storage.get(key) ?? []).flatMap(([name, { mark, over }]) =>
    FIELDS.map((field, index) => {
      const [value, replaces] = [mark[index], [JSON.parse(over)[index]]];
      return { name, field, value, replaces, image: imageByName.get(name), seen, inherited };
    }).filter(({ value, replaces }) => value !== replaces[0] && imageByName.has(name)),
  );
}

const signature = ({ name, field, value }) => JSON.stringify([name, field, value]);

/** Return those that have not been dealt with. `tableTime` is that of this page's review.tsv. */
export function foreignMarks(tableTime) {
  const others = knownStudies().filter(({ token }) => token !== identity.token);
  const handled = new Set(storage.get(keyOf("handled")));
  return [
    ...others.flatMap(editsOf),
    ...others
      .filter(({ alike }) => alike)
      .flatMap(({ token, path }) => rowsOf(storage.get(keyOf("table", token)), path, tableTime)),
    ...rowsOf(storage.get(keyOf("later table")), location.pathname, tableTime),
    ...storage.keys(OLD_PREFIX).flatMap(editsOfRelease040),
  ].filter((mark) => !handled.has(signature(mark)));
}

/** Remember that these were used or discarded. */
export function setHandled(marks) {
  if (!marks.length) return;
  const handled = storage.get(keyOf("handled")) ?? [];
  storage.set(keyOf("handled"), [...new Set([...handled, ...marks.map(signature)])]);
}
