// How a change is shown. Only one that is beyond the noise, when the number of measures is allowed
// for, is ever bold.

import { html } from "./elements.js";
import { decimalsOf, formatNumber, formatSigned, plural } from "./format.js";
import { marks } from "./marks.js";
import { changeOf, columns, hasWarningFor, remarksOn, visitNumber } from "./study.js";

const JUDGEMENTS = {
  within: "within noise",
  over: "over the limit",
  chance: "may be chance",
  beyond: "beyond noise",
};
/** A visit's summary and table name at most so many of the measures that changed. */
export const NAMED_MEASURES = 12;

/** Why a change that is measured from these visits is doubtful, as sentences. */
export function visitCaveats(visits, column) {
  return visits.flatMap((scan) => {
    const visit = `Visit ${visitNumber(scan)}`;
    const { verdict } = marks.of(scan);
    return [
      hasWarningFor(scan, column) && `${visit} has a warning, so this change may be wrong.`,
      verdict && verdict !== "keep" && `${visit} is marked “${verdict}”.`,
    ].filter(Boolean);
  });
}

/** Why a change is missing or doubtful, or null. */
export function changeCaveatOf(scan, column) {
  const change = changeOf(scan, column);
  if (!change) return "It is not in this page. See changes.tsv.";
  const texts = remarksOn(scan.change.remarks, column);
  if (change.change != null) texts.push(...visitCaveats([scan.person.visits[0], scan], column));
  return texts.join(" ") || null;
}

/** One cell with the change in per cent, whose footnote says if its noise is not known. */
export function percentCell(scan, column, notes) {
  const { percent, judgement } = changeOf(scan, column) ?? {};
  const reason = changeCaveatOf(scan, column);
  return notes.cell(formatSigned(percent, 1), reason, judgement === "beyond" ? "beyond" : "");
}

export const CHANGE_HEADINGS = ["change", "%", "noise", ""];

/** The cells under `CHANGE_HEADINGS`. */
export function changeCells(scan, column, notes) {
  const { change, percent, noise, judgement } = changeOf(scan, column) ?? {};
  const emphasis = judgement === "beyond" ? "beyond" : "";
  const decimals = columns[column].unit === "mm" ? 3 : undefined;
  const text = formatSigned(change, decimalsOf(column) ?? decimals);
  const caveat = changeCaveatOf(scan, column);
  const percentClass = caveat && percent != null ? `doubtful ${emphasis}` : emphasis;
  const limit = noise == null ? "not known" : `±${formatNumber(noise, decimals)}`;
  return [
    notes.cell(text, caveat, emphasis),
    html("td", { class: percentClass }, percent != null && formatSigned(percent, 1)),
    html("td", { class: "empty" }, change != null && limit),
    html("td", { class: `text ${emphasis || "empty"}` }, JUDGEMENTS[judgement]),
  ];
}

function namesOf(some) {
  const names = some.slice(0, NAMED_MEASURES).map((column) => {
    const { label, unit } = columns[column];
    return unit ? `${label} (${unit})` : label;
  });
  const rest = some.length - names.length;
  return names.join(", ") + (rest ? `, and ${rest} more` : "");
}

/** What a visit's changes amount to, given that one measure in 20 exceeds its limit by chance. */
export function changeSummary({ change: { counts, beyond } }) {
  const { within = 0, over = 0, chance = 0, unknown = 0 } = counts;
  const overLimit = over + chance + beyond.length;
  const tested = plural(within + overLimit, "measure");
  const expected = `about ${Math.round((within + overLimit) / 20)} are expected by chance`;
  const untested = unknown ? ` The noise of ${plural(unknown, "measure")} is not known.` : "";
  if (!within && !overLimit) return untested || "No change can be given.";
  if (over) return `${over} of ${tested} are over their limit, and ${expected}.${untested}`;
  const finding = beyond.length
    ? html("b", {}, `${beyond.length} of ${tested} changed beyond noise: ${namesOf(beyond)}.`)
    : `None of ${tested} changed beyond noise.`;
  const unadjusted =
    ` That allows for the number of measures. Tested one at a time, ${overLimit} would count ` +
    `as changed, and ${expected}.`;
  return [finding, chance > 0 && unadjusted, untested];
}
