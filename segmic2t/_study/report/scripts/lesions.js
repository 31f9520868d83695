// A scan's largest lesions, and a person's new and changed lesions in every visit.

import { colourKey, hint, html, noteMissingFiles, setChildren, tableOf } from "./elements.js";
import { formatNumber, plural } from "./format.js";
import { drawSlice, transformGrid } from "./slices.js";
import { stillPanel } from "./stills.js";
import { visitNumber } from "./study.js";
import { decodeVolume, loadViewerFile } from "./volumes.js";

const LARGEST = 5;
const CLOSE_UP = { mm: 90, pixels: 300, slicesEachWay: 8 };

const textCells = (tag, texts) => texts.map((text) => html(tag, { class: "text" }, text));

/** A row that can be chosen with the pointer, or with the keyboard through its first cell. */
const choosableRow = (label, cells, onclick) =>
  html("tr", { onclick }, html("td", {}, html("button", { class: "link" }, label)), cells);

export function largestLesions(lesions, goTo) {
  const present = lesions.filter((lesion) => lesion.volume_ml > 0);
  if (!present.length) return null;
  const fields = ["side", "place", "structure"];
  const rows = present.slice(0, LARGEST).map((lesion, rank) => {
    const words = fields.map((field) => lesion[field]);
    const cells = [html("td", {}, formatNumber(lesion.volume_ml)), textCells("td", words)];
    return choosableRow(lesion.lesion ?? rank + 1, cells, () => goTo(lesions.indexOf(lesion)));
  });
  return [
    html("h3", {}, present.length > LARGEST ? `The ${LARGEST} largest lesions` : "Lesions"),
    tableOf([[html("th"), html("th", {}, "mL"), textCells("th", fields)]], rows),
  ];
}

/** How a visit's count of lesions follows from the count at the visit before. */
export function lesionAccount(scan) {
  if (!scan.changedLesions || visitNumber(scan) === 1) return "";
  const count = (word) => scan.changedLesions.filter(({ change }) => change === word).length;
  const [before, now] = [scan.person.visits[visitNumber(scan) - 2].lesionCount, scan.lesionCount];
  const sizes = `(${count("grown")} grew and ${count("shrunk")} shrank).`;
  const uncompared = scan.uncomparedLesions;
  if (before != null && before + count("new") - count("gone") + uncompared === now) {
    const rest = uncompared ? ` + ${uncompared} where the visits cannot be compared` : "";
    const sum = `${before} before + ${count("new")} new − ${count("gone")} gone${rest}`;
    return `Lesions: ${sum} = ${now} ${sizes}`;
  }
  return (
    `Lesions: ${count("new")} new and ${count("gone")} gone ${sizes} Each visit's lesions were ` +
    "counted separately, so the difference of the counts is not the number of new ones."
  );
}

/** An axial close-up in a space's voxels, centred on a position and shifted by whole slices. */
function closeUpGrid({ voxel }, [x, y, z], shift) {
  const step = CLOSE_UP.mm / CLOSE_UP.pixels;
  const half = (CLOSE_UP.mm - step) / 2;
  return {
    origin: [x - half / voxel[0], y + half / voxel[1], Math.round(z) + shift],
    right: [step / voxel[0], 0, 0],
    down: [0, -step / voxel[1], 0],
    side: CLOSE_UP.pixels,
  };
}

/** A visit's own space, with the image of that name if it has one. Null if its file is lost. */
async function loadVisit(scan, imageName) {
  try {
    const [space] = (await loadViewerFile(scan)).spaces;
    const named = (wanted) => space.images.find(({ name }) => name === wanted);
    const image = named(imageName) ?? named(space.forLesions);
    await Promise.all([image, space.labels.lesions].filter(Boolean).map(decodeVolume));
    return { space, image };
  } catch {
    noteMissingFiles();
    return null;
  }
}

function closeUp(scan, loaded, baselineGrid) {
  const title = `visit ${visitNumber(scan)}`;
  if (!loaded?.space.fromBaseline)
    return html("figure", {}, `The slices of ${title} are not here.`);
  const { space, image } = loaded;
  const grid = transformGrid(space.fromBaseline, baselineGrid);
  const layer = (kind, overlays) => {
    const canvas = html("canvas", { class: kind });
    drawSlice(canvas, grid, { space, image, overlays, brightness: 1 });
    return canvas;
  };
  const outlines = space.lesions ? [space.lesions] : [];
  const layers = [layer("drawn", outlines), layer("plain", []), html("i", { class: "cross" })];
  const caption = `${title}, ${image.name}`;
  return html("figure", {}, [
    stillPanel(layers, ["L", "R"], caption),
    html("figcaption", {}, caption),
  ]);
}

/** The same plane through a lesion in each of a person's visits. */
async function sideBySide({ scan, index }) {
  const file = await loadViewerFile(scan).catch(noteMissingFiles);
  if (!file) return hint("The slices of this visit are not here.");
  const [space] = file.spaces;
  if (!space.toBaseline) {
    return hint(
      "These visits were stored without their alignment. To see them side by side, run them " +
        "again with --overwrite.",
    );
  }
  const { visits } = scan.person;
  const loaded = await Promise.all(visits.map((visit) => loadVisit(visit, space.forLesions)));
  const row = html("div", { class: "close-ups" });
  const draw = (shift) => {
    const grid = transformGrid(space.toBaseline, closeUpGrid(space, file.lesions[index].at, shift));
    const figures = visits.map((visit, number) => closeUp(visit, loaded[number], grid));
    setChildren(row, figures);
  };
  draw(0);
  const slider = html("input", {
    type: "range",
    min: -CLOSE_UP.slicesEachWay,
    max: CLOSE_UP.slicesEachWay,
    value: 0,
    oninput: () => draw(slider.valueAsNumber),
  });
  const keys = loaded.flatMap((visit) => visit?.space.lesions?.key ?? []);
  return [row, colourKey([...new Map(keys)]), html("label", { class: "screen" }, "Slice ", slider)];
}

function changedLesionCells({ scan, change, volume, previous, side, place }) {
  return [
    html("td", {}, visitNumber(scan)),
    textCells("td", [change]),
    html("td", {}, formatNumber(previous ?? (change === "new" ? 0 : null))),
    html("td", {}, formatNumber(volume)),
    textCells("td", [`${side} ${place}`]),
  ];
}

const sizeOfChange = ({ volume, previous }) => Math.abs(volume - (previous ?? 0));
const byChange = (one, other) => sizeOfChange(other) - sizeOfChange(one);

/** List the lesions that changed, from the latest visit and the largest change, and show one. */
export function changedLesions(person) {
  const lesions = [...person.visits]
    .reverse()
    .flatMap((scan) =>
      (scan.changedLesions ?? []).map((lesion) => ({ ...lesion, scan })).sort(byChange),
    );
  if (!lesions.length) return null;
  const pictures = html("div", { id: "lesion-visits" });
  // Earlier releases gave the lesions no numbers of their own.
  const labelOf = (number) => lesions[number].lesion ?? number + 1;
  let chosen;

  async function choose(number) {
    chosen = number;
    for (const [other, row] of rows.entries()) row.setAttribute("aria-current", other === number);
    pictures.setAttribute("aria-busy", true);
    const content = await sideBySide(lesions[number]);
    if (chosen !== number) return;
    const { change, scan } = lesions[number];
    const title = `Lesion ${labelOf(number)}, ${change} at visit ${visitNumber(scan)}`;
    setChildren(pictures, html("h4", {}, title), content).setAttribute("aria-busy", false);
  }

  const rows = lesions.map((lesion, number) =>
    choosableRow(labelOf(number), changedLesionCells(lesion), async () => {
      await choose(number);
      pictures.scrollIntoView({ block: "nearest" });
    }),
  );
  const headings = [
    html("th"),
    html("th", {}, "visit"),
    textCells("th", ["change"]),
    ["mL before", "mL now"].map((text) => html("th", {}, text)),
    textCells("th", ["place"]),
  ];
  const warned = person.visits.filter((visit) => visit.warnedMeasures.includes("lesions"));
  const caveat = (scan) => `Visit ${visitNumber(scan)} has a warning, so these may be wrong. `;
  choose(0);
  return [
    html("h3", {}, `${plural(lesions.length, "lesion")} new or changed since the visit before`),
    hint(html("span", { class: "doubtful" }, warned.map(caveat))),
    html("p", { class: "hint screen" }, "Choose one to see it in every visit."),
    html("div", { class: "beside" }, [
      html("div", { id: "changed-lesions" }, tableOf([headings], rows)),
      pictures,
    ]),
  ];
}
