// Numbers and words as the page shows them.

import { columns } from "./study.js";

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const plural = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
export const withUnit = (text, unit) => (unit ? `${text}, ${unit}` : text);

/** The red, green and blue of #rrggbb. */
export const rgb = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));

function usualDecimals(value) {
  if (Math.abs(value) >= 1000) return 0;
  return Math.abs(value) >= 10 ? 1 : 2;
}

export function formatNumber(value, decimals = usualDecimals(value)) {
  if (value == null) return "n/a";
  return (Number(value.toFixed(decimals)) < 0 ? "−" : "") + Math.abs(value).toFixed(decimals);
}

export function formatSigned(value, decimals) {
  const text = formatNumber(value, decimals);
  return value > 0 && Number(text) ? `+${text}` : text;
}

/** Counts have no decimals. Other columns get the usual number. */
export const decimalsOf = (column) => (columns[column].whole ? 0 : undefined);
export const formatValue = (value, column) =>
  formatNumber(value, !columns[column].unit && Number.isInteger(value) ? 0 : decimalsOf(column));

/** The class that tints a z-score outside the middle 95 %. */
export function zClass(z) {
  if (Math.abs(z) >= 1.96) return z < 0 ? "low" : "high";
  return "";
}

/** Split a list into the fewest groups of similar length that hold at most `most` items. */
export function inGroups(items, most) {
  const size = Math.ceil(items.length / Math.ceil(items.length / most));
  const groups = [];
  for (let start = 0; start < items.length; start += size) {
    groups.push(items.slice(start, start + size));
  }
  return groups;
}
