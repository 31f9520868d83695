// The open scan: its warnings, pictures and numbers. One person's page holds little else.

import { changeSummary } from "./changes.js";
import { scanCortex } from "./cortex.js";
import { byId, html, noteMissingFiles, setChildren } from "./elements.js";
import { formatNumber } from "./format.js";
import { changedLesions, largestLesions, lesionAccount } from "./lesions.js";
import { showNumbers } from "./numbers.js";
import { display, selection, setDisplay } from "./selection.js";
import { loadSheet, stillRows } from "./stills.js";
import { study } from "./study.js";
import { Viewer } from "./viewer.js";
import { personView } from "./visits.js";
import { decodeSpace, loadViewerFile } from "./volumes.js";

let openViewer = null;

/** The actions of the keys that change how the open scan is shown. */
export const displayShortcuts = () => ({
  o: () => setDisplay("overlayShown", !display.overlayShown),
  ...openViewer?.shortcuts,
});

/** Say why there is no viewer, and offer to hide the overlay if the sheet allows that. */
function inPlaceOfViewer(scan, sheet, preview) {
  if (!sheet) {
    return preview ? "The page holds only this row of slices." : "This scan has no picture here.";
  }
  const box = html("input", {
    type: "checkbox",
    id: "overlay-shown",
    checked: display.overlayShown,
    onchange: () => setDisplay("overlayShown", box.checked),
  });
  return [
    html("label", {}, box, " Show the overlay. "),
    scan.files.viewer
      ? "The slices for scrolling could not be loaded."
      : "This scan was stored without slices for scrolling. To get them, run it with --overwrite.",
  ];
}

/** Show the best pictures available: the viewer, else the folder's slices, else the page's row. */
async function showPictures(scan) {
  const { files } = scan;
  const isOpen = () => scan === selection.scan;
  const loading = files.slices && loadSheet(files.slices).catch(noteMissingFiles);
  const file = files.viewer && (await loadViewerFile(scan).catch(noteMissingFiles));
  const spaces =
    file && isOpen() && (await Promise.all(file.spaces.map(decodeSpace)).catch(() => null));
  const sheet = await loading;
  const preview = !sheet && byId(`preview-${scan.index}`);
  if (preview) await preview.decode();
  if (!isOpen()) return;
  openViewer = spaces ? new Viewer(spaces, file.lesions) : null;
  const layout = study.layouts[scan.layout];
  setChildren(byId("pictures"), [
    openViewer?.element ??
      html("p", { class: "hint screen" }, inPlaceOfViewer(scan, sheet, preview)),
    sheet && stillRows(scan, sheet, layout, Boolean(openViewer)),
    preview && stillRows(scan, preview, layout.slice(0, 1), Boolean(openViewer)),
  ]);
  const goTo = (index) => {
    openViewer?.goToLesion(index);
    byId("pictures").scrollIntoView({ block: "nearest" });
  };
  setChildren(byId("lesions"), file && largestLesions(file.lesions, goTo));
  byId("pictures").setAttribute("aria-busy", false);
}

function showHeading(scan) {
  const { name, status, about, age, series, leftOut, edited, files } = scan;
  byId("name").textContent = name;
  byId("running-name").textContent = name;
  setChildren(byId("status"), [
    status !== "ok" && html("b", { class: status }, status),
    edited && html("b", { class: "edited" }, " edited by hand"),
  ]);
  const details = [
    [about, age != null && `age ${formatNumber(age, 1)}`].filter(Boolean).join(" · "),
    series && `DICOM series used: ${series}.`,
    leftOut && `DICOM series left out: ${leftOut}.`,
    edited && `Edited by hand: ${edited}. The numbers include the edits.`,
  ];
  const lines = details.filter(Boolean).map((text) => html("div", {}, text));
  setChildren(byId("about"), lines);
  const summary = scan.change && ["Since visit 1: ", changeSummary(scan), " ", lesionAccount(scan)];
  setChildren(byId("change-summary"), summary).hidden = !summary;
  const reasons = scan.reasons.map((reason) => html("li", {}, reason));
  setChildren(byId("reasons"), reasons).className = status;
  const link = files.picture && html("a", { href: files.picture }, "Bias field and histogram");
  setChildren(byId("links"), link);
}

function showScan() {
  const { scan } = selection;
  openViewer = null;
  byId("scan").hidden = !scan;
  byId("no-scan").hidden = Boolean(scan);
  if (!scan) return;
  showHeading(scan);
  byId("result").hidden = !scan.values;
  if (!scan.values) return;
  const { person } = scan;
  byId("pictures").setAttribute("aria-busy", true);
  showPictures(scan);
  showNumbers(scan);
  setChildren(byId("lesions"));
  setChildren(byId("cortex"), scanCortex(scan));
  setChildren(byId("follow-up"), person && changedLesions(person));
  const course = person && [html("h3", {}, "Change over time"), personView(person, scan)];
  setChildren(byId("course"), course);
}

export function startScanPanel() {
  addEventListener("scanopened", showScan);
  addEventListener("displaychanged", () => {
    openViewer?.draw();
    if (byId("overlay-shown")) byId("overlay-shown").checked = display.overlayShown;
  });
}
