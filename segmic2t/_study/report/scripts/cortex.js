// Values by parcel, on lateral and medial views of the template.

import {
  byId,
  clamp,
  columns,
  dropDown,
  formatNumber,
  html,
  populate,
  scans,
  setChildren,
  study,
  withUnit,
} from "./elements.js";
import { changeOf } from "./visits.js";
import { inflate, rgb } from "./volumes.js";

const RAMPS = {
  rising: ["#fdf3c8", "#8fd0a9", "#2f96b4", "#23357f"],
  signed: ["#2166ac", "#8dbddc", "#f5f5f5", "#f0a07e", "#b2182b"],
};

function rampColour(ramp, share) {
  const place = clamp(share, 0, 1) * (ramp.length - 1),
    below = Math.min(Math.floor(place), ramp.length - 2);
  const [from, to] = [rgb(ramp[below]), rgb(ramp[below + 1])];
  return from.map((value, c) => value + (place - below) * (to[c] - value));
}

let cortexPixels;

/** Each of `maps` is [name, table, value of a column, and the ends of its scale]. */
function cortexFigure(heading, maps) {
  const { width, height, parcels, shade, views } = study.cortex;
  const canvas = html("canvas", { width, height, role: "img", "aria-label": heading });
  const scale = html("span"),
    readout = html("output");
  cortexPixels ??= Promise.all([inflate(parcels), inflate(shade)]);

  async function draw([, table, valueOf, ends]) {
    const values = Object.values(table.parcels)
      .map(valueOf)
      .filter((value) => value != null);
    const [low, high] = ends ?? [Math.min(...values), Math.max(...values)],
      ramp = RAMPS[low < 0 ? "signed" : "rising"];
    const colours = Array.from({ length: 256 }, (_, code) => {
      const value = code in table.parcels ? valueOf(table.parcels[code]) : null;
      return value == null ? [170, 170, 170] : rampColour(ramp, (value - low) / (high - low || 1));
    });
    setChildren(
      scale,
      formatNumber(low, 1),
      html("i", { class: "scale", style: `background:linear-gradient(90deg,${ramp})` }),
      formatNumber(high, 1),
      ". Grey is not measured.",
    );
    const [codes, light] = await cortexPixels,
      picture = new ImageData(width, height);
    for (let pixel = 0; pixel < codes.length; pixel++) {
      const border = codes[pixel] !== codes[pixel - 1] || codes[pixel] !== codes[pixel - width];
      for (let c = 0; c < 3; c++)
        picture.data[4 * pixel + c] =
          (colours[codes[pixel]][c] * light[pixel]) / (border ? 400 : 255);
      picture.data[4 * pixel + 3] = light[pixel] && 255;
    }
    canvas.getContext("2d").putImageData(picture, 0, 0);
    canvas.onpointermove = ({ offsetX, offsetY }) => {
      const [x, y] = [offsetX, offsetY].map((at) => Math.floor((at * width) / canvas.clientWidth));
      const column = table.parcels[codes[y * width + x]];
      readout.textContent =
        column == null ? "" : `${columns[column].label}: ${formatNumber(valueOf(column))}`;
    };
  }

  const title = html("span", { class: "paper" });
  const choose = (n) => ((title.textContent = `${heading}: ${maps[n][0]}`), draw(maps[n]));
  choose(0);
  return html(
    "figure",
    { class: "cortex" },
    html(
      "h3",
      {},
      title,
      populate(
        dropDown(
          heading,
          maps.map(([name], n) => [n, name]),
          choose,
        ),
        { class: "screen" },
        [],
      ),
    ),
    canvas,
    html(
      "div",
      { class: "views hint" },
      views.map((view) => html("span", {}, view)),
    ),
    html("p", { class: "hint" }, scale, readout),
  );
}

/** Offer each table of parcels in each of these ways, as far as they give a value. */
function cortexMaps(heading, ways) {
  const tables = study.cortex ? study.tables.filter(({ parcels }) => parcels).toReversed() : [];
  const maps = tables
    .flatMap((table) =>
      ways.map(([way, ...rest]) => [
        withUnit(table.name, way ?? columns[table.columns[0]].unit),
        table,
        ...rest,
      ]),
    )
    .filter(([, table, valueOf]) =>
      Object.values(table.parcels).some((column) => valueOf(column) != null),
    );
  return maps.length > 0 && cortexFigure(heading, maps);
}

export const scanCortex = (scan) =>
  cortexMaps("Cortex", [
    ["z-score", (column) => scan.z?.[column], [-3, 3]],
    [null, (column) => scan.values[column]],
    ["change in %", (column) => changeOf(scan, column)?.percent, [-10, 10]],
  ]);

export function showStudyCortex() {
  const median = (some, key) => (column) => {
    const values = Float64Array.from(
      some.map((scan) => scan[key]?.[column]).filter((value) => value != null),
    ).sort();
    return values.length
      ? (values[values.length >> 1] + values[(values.length - 1) >> 1]) / 2
      : null;
  };
  if (study.charted)
    setChildren(
      byId("study-cortex"),
      cortexMaps("The median of the cortex", [
        [null, median(scans, "values")],
        [
          "z-score of all but the controls",
          median(
            scans.filter(({ patient }) => patient),
            "z",
          ),
          [-3, 3],
        ],
      ]),
    );
}
