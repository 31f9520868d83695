// The study's data, which page.py and content.py write, and look-ups in it.

export const study = JSON.parse(document.getElementById("study").textContent);
export const { scans, columns } = study;

for (const [index, scan] of scans.entries()) scan.index = index;
for (const person of study.people) {
  person.visits = person.visits.map((index) => scans[index]);
  for (const scan of person.visits) scan.person = person;
}

const SCAN_HAS_WARNING = "The scan has a warning, so this number may be wrong.";

/** `remarks` lists [index of a text, the columns that it applies to]. */
export const remarksOn = (remarks, column) =>
  remarks.filter(([, marked]) => marked.includes(column)).map(([text]) => study.texts[text]);

/** Whether one of a scan's warnings concerns a column. */
export const hasWarningFor = ({ warnedMeasures }, column) =>
  warnedMeasures.includes(columns[column].measure) && !columns[column].quality;

/** Why a scan's number is missing or doubtful, or null. */
export function caveatOf(scan, column) {
  const texts = remarksOn(scan.remarks, column);
  if (scan.values[column] != null && hasWarningFor(scan, column)) {
    texts.push(SCAN_HAS_WARNING);
  }
  return texts.join(" ") || null;
}

/**
 * A column's change since the first visit, or null. `noise` is the limit that 19 of 20 rescans
 * stay within. `judgement` is null if that limit is not known, or "within" it. Otherwise it is
 * "beyond" or "chance" once the number of measures is allowed for, or "over" for the results of
 * earlier releases, which cannot allow for it.
 */
export function changeOf(scan, column) {
  const cells = scan.change?.cells[column];
  if (!cells) return null;
  const [change, percent, noise, judgement, slope] = cells;
  return { change, percent, noise, judgement, slope };
}

/** A visit's number, from 1. */
export const visitNumber = (scan) => scan.person.visits.indexOf(scan) + 1;
