// One scan: its reasons, pictures and numbers. On a person's page this is all that there is.

import { scanCortex } from "./cortex.js";
import {
  byId,
  colourKey,
  columns,
  Footnotes,
  formatNumber,
  formatSigned,
  formatValue,
  html,
  reasonFor,
  scans,
  setChildren,
  study,
  withUnit,
} from "./elements.js";
import { zKind } from "./table.js";
import { Viewer } from "./viewer.js";
import { changeOf, personView } from "./visits.js";
import { decodeSpace, fetchViewer } from "./volumes.js";

const PANEL = 260;

export function loadPicture(source) {
  return new Promise((resolve, reject) => {
    const picture = html("img", { src: source, onload: () => resolve(picture), onerror: reject });
  });
}

/** Cut a square out of a sheet of panels, so that panels can wrap and be printed. */
export function panelOf(sheet, column, row, rows, label, side = PANEL) {
  const layers = [0, rows]
    .filter((below) => (below + rows) * side <= sheet.naturalHeight)
    .map((below) => {
      const canvas = html("canvas", {
        width: side,
        height: side,
        class: below ? "plain" : "drawn",
      });
      canvas.getContext("2d").drawImage(sheet, -column * side, -(row + below) * side);
      return canvas;
    });
  return html("div", { class: "still", role: "img", "aria-label": label }, layers);
}

/** The rows of NAME_slices.jpg. It holds them twice: with what is drawn, then without. */
function stills(scan, sheet, captions) {
  return captions.map((caption, row) => {
    const panels = Array.from({ length: Math.floor(sheet.naturalWidth / PANEL) }, (_, column) =>
      panelOf(sheet, column, row, captions.length, `${scan.name}, ${caption}`),
    );
    const kind = ["structures", "lesions"].find((word) => caption.includes(word)) ?? "boundaries";
    const key = [
      ...(kind === "lesions" ? [] : study.colours[kind]),
      ...(scan.lesioned ? study.colours.lesions : []),
    ];
    return html(
      "figure",
      { class: `stills ${kind}${row && kind === "boundaries" ? " further" : ""}` },
      html("div", {}, panels),
      html("figcaption", {}, html("b", {}, caption), colourKey(key)),
    );
  });
}

export function noticeAway() {
  document.body.classList.add("away");
}

/** The best pictures at hand: the viewer, else the folder's slices, else the row in this page. */
async function showPictures(scan) {
  const stale = () => scan !== openScan.current,
    { files } = scan;
  const sheet = files.slices && loadPicture(files.slices).catch(noticeAway);
  const content = files.viewer && (await fetchViewer(scan).catch(noticeAway));
  const spaces =
    content && !stale() && (await Promise.all(content.spaces.map(decodeSpace)).catch(() => null));
  const whole = await sheet,
    preview = !whole && byId(`preview-${scans.indexOf(scan)}`);
  if (preview) await preview.decode();
  if (stale()) return;
  const viewer = (openScan.viewer = spaces ? new Viewer(spaces, content.lesions) : null);
  const rows = whole
    ? stills(scan, whole, scan.captions)
    : preview
      ? stills(scan, preview, ["boundaries"])
      : [];
  const lack = !rows.length
    ? "There is no picture of this scan here."
    : !whole
      ? "Only this row of slices travels in the page."
      : files.viewer
        ? "The slices for scrolling could not be loaded."
        : "This scan was stored without slices for scrolling. To get them, run it again with --overwrite.";
  const box = html("input", {
    type: "checkbox",
    checked: !document.body.classList.contains("plain"),
    id: "drawn",
    onchange: () => document.body.classList.toggle("plain", !box.checked),
  });
  setChildren(
    byId("pictures"),
    viewer?.element ??
      html(
        "p",
        { class: "hint screen" },
        whole && html("label", {}, box, " Show the overlay. "),
        lack,
      ),
    html("div", { class: viewer && "paper" }, rows),
  );
  setChildren(byId("lesions"), content?.lesions.length > 0 && lesionList(content.lesions, viewer));
  byId("pictures").ariaBusy = false;
}

function lesionList(lesions, viewer) {
  const words = [
    "side",
    "place",
    "structure",
    ...(lesions.some(({ change }) => change) ? ["change"] : []),
  ];
  const go = (n) => (viewer?.goTo(n), byId("pictures").scrollIntoView({ block: "nearest" }));
  const body = html(
    "tbody",
    {},
    lesions.slice(0, 5).map((lesion, n) =>
      html(
        "tr",
        { onclick: () => go(n) },
        html("td", {}, n + 1),
        html("td", {}, formatNumber(lesion.volume_ml)),
        words.map((word) => html("td", { class: "text" }, lesion[word])),
      ),
    ),
  );
  return [
    html("h3", {}, lesions.length > 5 ? "The 5 largest lesions" : "Lesions"),
    html(
      "table",
      {},
      html(
        "thead",
        {},
        html(
          "tr",
          {},
          html("th"),
          html("th", {}, "mL"),
          words.map((word) => html("th", { class: "text" }, word)),
        ),
      ),
      body,
    ),
  ];
}

/** A measure's numbers, with left beside right. `rows` are [label, column] or [label, left, right]. */
function numbersTable(scan, table, notes) {
  const known = table.columns.filter((column) => scan.values[column] != null);
  if (!known.length) {
    return html(
      "p",
      { class: "hint" },
      html("b", {}, `${table.name}: `),
      "n/a",
      notes.mark(reasonFor(scan, table.columns[0])),
    );
  }
  const units = new Set(table.columns.map((column) => columns[column].unit)),
    [unit] = units.size === 1 ? units : [];
  const paired = table.rows.some((row) => row.length > 2),
    scored = known.some((column) => scan.z?.[column] != null);
  const changed = known.some((column) => changeOf(scan, column)?.percent != null);
  const aside = (value, kind) =>
    html("td", { class: `z ${kind}` }, value != null && formatSigned(value, 1));
  const cells = (column) => [
    column == null
      ? html("td")
      : notes.cell(formatValue(scan.values[column], column), reasonFor(scan, column)),
    scored && aside(scan.z[column], zKind(scan.z[column])),
    changed &&
      aside(changeOf(scan, column)?.percent, changeOf(scan, column)?.beyond ? "beyond" : ""),
  ];
  return html(
    "table",
    {},
    html(
      "thead",
      {},
      html(
        "tr",
        {},
        html("th", { class: "text" }, withUnit(table.name, unit)),
        (paired ? ["left", "right"] : [""]).map((side) => [
          html("th", {}, side),
          scored && html("th", {}, "z"),
          changed && html("th", {}, "Δ%"),
        ]),
      ),
    ),
    html(
      "tbody",
      {},
      table.rows.map(([label, left, right]) =>
        html(
          "tr",
          {},
          html(
            "th",
            { scope: "row", title: columns[left].meaning },
            withUnit(label, !unit && columns[left].unit),
          ),
          cells(left),
          paired && cells(right),
        ),
      ),
    ),
  );
}

function showNumbers(scan) {
  const notes = new Footnotes(),
    above = new Footnotes();
  const tile = (column) => {
    const reason = reasonFor(scan, column),
      z = scan.z?.[column];
    return html(
      "div",
      { class: reason && "doubtful", title: reason ?? columns[column].meaning },
      html("dt", {}, columns[column].label),
      html(
        "dd",
        {},
        formatValue(scan.values[column], column),
        html("small", {}, ` ${columns[column].unit}`),
        above.mark(reason),
        z != null && html("small", { class: `z ${zKind(z)}` }, `z ${formatSigned(z, 1)}`),
      ),
    );
  };
  setChildren(
    byId("figures"),
    html("dl", {}, study.main.filter((column) => scan.values[column] != null).map(tile)),
    above.element,
  );
  byId("numbers").dataset.name = scan.name;
  setChildren(
    byId("numbers"),
    html(
      "div",
      {},
      study.tables.map((table) => numbersTable(scan, table, notes)),
    ),
    notes.element,
    scan.z &&
      html(
        "p",
        { class: "hint" },
        "A z-score says how many standard deviations a value lies from that of " +
          "comparable controls. One in twenty lies beyond ±1.96, and is tinted, by chance alone.",
      ),
    scan.change &&
      html(
        "p",
        { class: "hint" },
        "Δ% is the change since the first visit, in bold if it is beyond the noise.",
      ),
  );
}

export function openScan(scan, reveal = false) {
  openScan.current = scan;
  openScan.viewer = null;
  byId("name").textContent = scan.name;
  setChildren(
    byId("status"),
    scan.status !== "ok" && html("b", { class: scan.status }, scan.status),
  );
  byId("about").textContent = [scan.about, scan.age != null && `age ${formatNumber(scan.age, 0)}`]
    .filter(Boolean)
    .join(" · ");
  setChildren(
    byId("reasons"),
    scan.reasons.map((reason) => html("li", {}, reason)),
  );
  byId("reasons").className = scan.status;
  setChildren(
    byId("links"),
    scan.files.picture && html("a", { href: scan.files.picture }, "Bias field and histogram"),
  );
  byId("result").hidden = !scan.values;
  if (scan.values) {
    const person = study.people.find(({ visits }) => visits.includes(scans.indexOf(scan)));
    byId("pictures").ariaBusy = true;
    setChildren(byId("lesions"));
    showNumbers(scan);
    setChildren(byId("cortex"), scanCortex(scan));
    setChildren(
      byId("course"),
      person && [html("h3", {}, "Change over time"), personView(person, scan)],
    );
    showPictures(scan);
  }
  dispatchEvent(new Event("scanopened"));
  history.replaceState(null, "", `#scan=${encodeURIComponent(scan.name.toWellFormed())}`);
  if (reveal && byId("name").getBoundingClientRect().top > innerHeight / 2)
    byId("scan").scrollIntoView();
  if (reveal && byId("name").getBoundingClientRect().top < 0) byId("scan").scrollIntoView();
}
