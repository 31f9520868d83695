// Panels cut from the JPEG sheets that _pictures/sheet_layout.py describes.

import { colourKey, html } from "./elements.js";
import { scans, study } from "./study.js";

export function loadSheet(source) {
  return new Promise((resolve, reject) => {
    const sheet = html("img", { src: source, onload: () => resolve(sheet), onerror: reject });
  });
}

/** The letters at a panel's edges, and any note such as the hemisphere. */
export function sideLabels([left, right, note] = []) {
  if (!left) return html("div", { class: "sides" }, html("span", {}, "sides not known"));
  const letters = [html("b", {}, left), html("b", {}, right)];
  return html("div", { class: "sides" }, letters[0], html("span", {}, note), letters[1]);
}

/** A panel holds a canvas with the overlays, and may hold one without. Only the first prints. */
export const stillPanel = (canvases, sides, label) =>
  html("div", { class: "still", role: "img", "aria-label": label }, canvases, sideLabels(sides));

/** The panels of one row of a sheet that has this `layout`. */
export function panelsOf(sheet, layout, row, label) {
  const size = study.panelPixels;
  const sides = layout[row].sides ?? Array.from({ length: sheet.naturalWidth / size });
  const cut = (column, sheetRow, kind) => {
    if ((sheetRow + 1) * size > sheet.naturalHeight) return null;
    const canvas = html("canvas", { width: size, height: size, class: kind });
    canvas.getContext("2d").drawImage(sheet, -column * size, -sheetRow * size);
    return canvas;
  };
  return sides.map((edges, column) => {
    const canvases = [cut(column, row, "drawn"), cut(column, row + layout.length, "plain")];
    return stillPanel(canvases, edges, label);
  });
}

/** A figure for each row of a scan's slices. With `hasViewer`, slices are only for print. */
export function stillRows(scan, sheet, layout, hasViewer) {
  return layout.map(({ caption, key, slices = true }, row) =>
    html("figure", { class: hasViewer && slices ? "stills paper" : "stills" }, [
      html("div", {}, panelsOf(sheet, layout, row, `${scan.name}, ${caption}`)),
      html("figcaption", {}, html("b", {}, caption), colourKey(key)),
    ]),
  );
}

/** Label the rows of slices that a study's page holds. */
export function labelPreviews() {
  for (const figure of document.querySelectorAll("#slices figure")) {
    const [firstRow] = study.layouts[scans[figure.dataset.scan].layout];
    const labels = (firstRow?.sides ?? [undefined]).map(sideLabels);
    figure.append(html("div", { class: "preview-sides" }, labels));
  }
}
