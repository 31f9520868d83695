// Values by parcel, on lateral and medial views of the template.

import { changeCaveatOf } from "./changes.js";
import { byId, dropDown, hint, html, populate, setChildren } from "./elements.js";
import { clamp, formatNumber, rgb, withUnit } from "./format.js";
import { caveatOf, changeOf, columns, scans, study } from "./study.js";
import { inflate } from "./volumes.js";

const RAMPS = {
  rising: ["#fdf3c8", "#8fd0a9", "#2f96b4", "#23357f"],
  signed: ["#2166ac", "#8dbddc", "#f5f5f5", "#f0a07e", "#b2182b"],
};
const NOT_MEASURED = [170, 170, 170];

function rampColour(ramp, share) {
  const position = clamp(share, 0, 1) * (ramp.length - 1);
  const below = Math.min(Math.floor(position), ramp.length - 2);
  const [from, to] = [rgb(ramp[below]), rgb(ramp[below + 1])];
  return from.map((value, channel) => value + (position - below) * (to[channel] - value));
}

let cortexPixels;

/** Paint each parcel in its colour, by its code. Returns the code of each pixel. */
async function paintCortex(canvas, colours) {
  const { width, height, parcels, shade } = study.cortex;
  cortexPixels ??= Promise.all([inflate(parcels), inflate(shade)]);
  const [codes, light] = await cortexPixels;
  const picture = new ImageData(width, height);
  for (let pixel = 0; pixel < codes.length; pixel++) {
    const border = codes[pixel] !== codes[pixel - 1] || codes[pixel] !== codes[pixel - width];
    const brightness = light[pixel] / (border ? 400 : 255);
    for (let c = 0; c < 3; c++) picture.data[4 * pixel + c] = colours[codes[pixel]][c] * brightness;
    picture.data[4 * pixel + 3] = light[pixel] && 255;
  }
  canvas.getContext("2d").putImageData(picture, 0, 0);
  return codes;
}

/** Each of `maps` has a name, a table, a function `value` of a column, and may have `limits`. */
function cortexFigure(heading, maps) {
  const { width, height, views } = study.cortex;
  const canvas = html("canvas", { width, height, role: "img", "aria-label": heading });
  const printedTitle = html("span", { class: "paper" });
  const [legend, readout] = [html("span"), html("output")];

  async function show({ name, table, value, limits, note }) {
    printedTitle.textContent = `${heading}: ${name}`;
    const values = table.parcels.map(value);
    const known = values.filter((one) => one != null);
    const [low, high] = limits ?? [Math.min(...known), Math.max(...known)];
    const ramp = RAMPS[low < 0 ? "signed" : "rising"];
    const colours = [null, ...values].map((one) =>
      one == null ? NOT_MEASURED : rampColour(ramp, (one - low) / (high - low || 1)),
    );
    const bar = html("i", { class: "scale", style: `background:linear-gradient(90deg,${ramp})` });
    const ends = [formatNumber(low), bar, formatNumber(high)];
    setChildren(legend, ends, ". Grey is not measured. ", note?.(table));
    const codes = await paintCortex(canvas, colours);
    canvas.onpointermove = ({ offsetX, offsetY }) => {
      const [x, y] = [offsetX, offsetY].map((at) => Math.floor((at * width) / canvas.clientWidth));
      const column = table.parcels[codes[y * width + x] - 1];
      readout.textContent =
        column == null ? "" : `${columns[column].label}: ${formatNumber(value(column))}`;
    };
  }

  show(maps[0]);
  const options = maps.map(({ name }, index) => [index, name]);
  const chooser = dropDown(heading, options, (index) => show(maps[index]));
  const viewNames = views.map((view) => html("span", {}, view));
  return html("figure", { class: "cortex" }, [
    html("h3", {}, printedTitle, populate(chooser, { class: "screen" })),
    canvas,
    html("div", { class: "views hint" }, viewNames),
    hint(legend, readout),
  ]);
}

/** Offer each table of parcels with each of these quantities, if that gives any value. */
function cortexMaps(heading, quantities) {
  const tables = study.cortex ? study.tables.filter(({ parcels }) => parcels) : [];
  tables.sort((one, other) => (other.name === "thickness") - (one.name === "thickness"));
  const maps = tables
    .flatMap((table) =>
      quantities.map((quantity) => {
        const name = withUnit(table.name, quantity.name ?? columns[table.columns[0]].unit);
        return { ...quantity, table, name };
      }),
    )
    .filter(({ table, value }) => table.parcels.some((column) => value(column) != null));
  return maps.length > 0 && cortexFigure(heading, maps);
}

export function scanCortex(scan) {
  const countDoubtful = ({ parcels }, isDoubtful) => {
    const { length } = parcels.filter(isDoubtful);
    return length > 0 && html("span", { class: "doubtful" }, `Doubtful parcels: ${length}.`);
  };
  const note = (table) =>
    countDoubtful(table, (column) => scan.values[column] != null && caveatOf(scan, column));
  const isDoubtfulChange = (column) =>
    changeOf(scan, column)?.percent != null && changeCaveatOf(scan, column);
  return cortexMaps("Cortex", [
    { name: "z-score", value: (column) => scan.z?.[column], limits: [-3, 3], note },
    { value: (column) => scan.values[column], note },
    {
      name: "change in %",
      value: (column) => changeOf(scan, column)?.percent,
      limits: [-10, 10],
      note: (table) => [
        "Changes within the noise are coloured too. ",
        countDoubtful(table, isDoubtfulChange),
      ],
    },
  ]);
}

export function showStudyCortex() {
  if (!study.charted) return;
  const median = (some, field) => (column) => {
    const known = some.map((scan) => scan[field]?.[column]).filter((value) => value != null);
    const sorted = Float64Array.from(known).sort();
    const middle = (sorted.length - 1) / 2;
    return sorted.length ? (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2 : null;
  };
  const patients = scans.filter(({ patient }) => patient);
  const figure = cortexMaps("The median of the cortex", [
    { value: median(scans, "values") },
    { name: "z-score of all but the controls", value: median(patients, "z"), limits: [-3, 3] },
  ]);
  setChildren(byId("study-cortex"), figure);
}
