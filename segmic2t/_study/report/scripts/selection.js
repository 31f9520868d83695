// Which scan is open, and how it is shown. The other scripts listen for these events:
// "scanopened", and "displaychanged".

import { byId } from "./elements.js";
import { scans } from "./study.js";

/** `scan` is null if the list's filter matches nothing. */
export const selection = { scan: null };

/** The reader's choices, which stay from one scan to the next. */
export const display = { image: null, overlay: null, overlayShown: true, brightness: 1 };

export function setDisplay(name, value) {
  display[name] = value;
  document.body.classList.toggle("without-overlay", !display.overlayShown);
  dispatchEvent(new Event("displaychanged"));
}

// Unlike encodeURIComponent, this accepts a file name that is not valid Unicode.
const fragmentOf = (name) => `#${new URLSearchParams({ scan: name })}`;

/** The scan that the address names, if any. */
export function linkedScan() {
  const name = new URLSearchParams(location.hash.slice(1)).get("scan");
  const fragment = name && fragmentOf(name);
  return fragment ? scans.find((scan) => fragmentOf(scan.name) === fragment) : null;
}

/** Whether the reader can see the open scan's name, and a good part of its panel. */
export function isOnScreen() {
  if (!selection.scan) return false;
  const name = byId("name").getBoundingClientRect();
  const { top, bottom, height } = byId("scan").getBoundingClientRect();
  const visible = Math.min(bottom, innerHeight) - Math.max(top, 0);
  return name.top >= -1 && visible >= Math.min(height - 1, innerHeight / 3);
}

export function openScan(scan) {
  selection.scan = scan;
  dispatchEvent(new Event("scanopened"));
  if (scan) history.replaceState(null, "", fragmentOf(scan.name));
}

/** Open a scan, and scroll to it. */
export function revealScan(scan) {
  openScan(scan);
  const { top } = byId("scan").getBoundingClientRect();
  if (top < 0 || top > innerHeight / 2) byId("scan").scrollIntoView();
}
