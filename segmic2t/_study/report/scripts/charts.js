// Charts as SVG. All dots of one kind form one path, so that thousands are quick to draw.

import { byId, dropDown, html, populate, svg } from "./elements.js";
import { formatNumber, formatValue, withUnit } from "./format.js";
import { revealScan, selection } from "./selection.js";
import { columns, scans, study } from "./study.js";

export const CHART = { width: 300, height: 176, left: 52, right: 288, top: 10, bottom: 132 };
const CROWDED_DOTS = 300;
const GOLDEN_RATIO = 0.618034;

/** A function from values to pixels, over a range that ends on its round `ticks`. */
export function linearScale(values, from, to) {
  const low = Math.min(...values);
  const range = Math.max(...values) - low || Math.abs(low) / 10 || 1;
  const power = 10 ** Math.floor(Math.log10(range / 4));
  const step = power * [1, 2, 5, 10].find((factor) => power * factor >= range / 4.01);
  const [first, last] = [Math.floor(low / step), Math.ceil((low + range) / step)];
  const scale = (value) =>
    Number((from + ((to - from) * (value / step - first)) / (last - first)).toFixed(1));
  scale.ticks = Array.from({ length: last - first + 1 }, (_, index) =>
    Number(((first + index) * step).toPrecision(6)),
  );
  return scale;
}

const tickText = (value) => String(value).replace("-", "−");
export const linePath = (points) => `M${points.join("L")}`;
export const dotsPath = (points) => points.map((point) => `M${point}h0`).join("");
export const shape = (className, d) => svg("path", { class: className, d });

/** A frame with ticks around `shapes`. Without `y`, it is a strip chart. */
export function chartFrame(title, x, y, xLabel, shapes) {
  const { width, height, left, right, top, bottom } = CHART;
  const xTicks = x.ticks.map((tick) => [
    !y && shape("grid", `M${x(tick)} ${top}V${bottom}`),
    svg("text", { x: x(tick), y: bottom + 21 }, tickText(tick)),
  ]);
  const yTicks = y?.ticks.map((tick) => [
    shape("grid", `M${left} ${y(tick)}H${right}`),
    svg("text", { class: "left", x: left - 6, y: y(tick) + 4 }, tickText(tick)),
  ]);
  const label = svg("text", { x: (left + right) / 2, y: height - 4 }, xLabel);
  const attributes = { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title };
  const picture = svg("svg", attributes, xTicks, yTicks, label, shapes);
  return html("figure", { class: "chart" }, html("figcaption", {}, title), picture);
}

/** Name the dot that is nearest to the pointer, and open its scan on a click. */
function followPointer(chart, points, describe) {
  const picture = chart.lastChild;
  const label = html("output");
  const ring = shape("ring");
  const nearest = ({ clientX, clientY }) => {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(
      picture.getScreenCTM().inverse(),
    );
    const distance = ({ at }) => Math.hypot(at[0] - x, at[1] - y);
    const best = points.reduce((one, other) => (distance(other) < distance(one) ? other : one));
    return distance(best) < 10 ? best : null;
  };
  const highlight = (point = null) => {
    const shown = point ?? points.find(({ scan }) => scan === selection.scan);
    ring.setAttribute("d", shown ? `M${shown.at}m-6 0a6 6 0 1 0 12 0a6 6 0 1 0-12 0` : "");
    label.textContent = shown ? describe(shown.scan) : "";
  };
  const listeners = {
    onpointermove: (event) => highlight(nearest(event)),
    onpointerleave: () => highlight(),
    onclick: (event) => nearest(event) && revealScan(nearest(event).scan),
  };
  populate(picture, listeners, [ring]);
  chart.append(label);
  highlight();
  addEventListener("scanopened", () => highlight());
}

/** The youngest and the oldest control's age, or null if the norms come from another study. */
function controlAges(column) {
  const isControl = (scan) => scan.z?.[column] != null && !scan.patient && scan.age != null;
  const ages = scans.filter(isControl).map(({ age }) => age);
  return ages.length ? [Math.min(...ages), Math.max(...ages)] : null;
}

/** A curve's value at an age, by linear interpolation. */
function curveAt(ages, values, age) {
  const found = ages.findIndex((one) => one >= age);
  const next = found < 0 ? ages.length - 1 : Math.max(found, 1);
  const share = (age - ages[next - 1]) / (ages[next] - ages[next - 1]);
  return values[next - 1] + share * (values[next] - values[next - 1]);
}

/** Bands over the controls' ages. Beyond those ages, the centiles are only dashed lines. */
function centileShapes({ ages, curves }, supported, x, y) {
  const curve = (centile, some) =>
    some.map((age) => [x(age), y(curveAt(ages, curves[centile], age))]);
  const dashed = [5, 50, 95].map((centile) =>
    shape("extrapolated", linePath(curve(centile, ages))),
  );
  if (!supported) return dashed;
  const [young, old] = supported;
  const within = [young, ...ages.filter((age) => age > young && age < old), old];
  const band = (low, high) =>
    shape("band", `${linePath([...curve(low, within), ...curve(high, within).reverse()])}Z`);
  return [dashed, band(5, 95), band(25, 75), shape("median", linePath(curve(50, within)))];
}

function dotClass({ status, patient }) {
  if (status !== "ok") return "flagged";
  return patient ? "patient" : "ok";
}

/** One column across the study: against age if ages are known, and over any norms' centiles. */
function studyChart(column) {
  const { label, unit } = columns[column];
  const centiles = study.centiles?.[column];
  const plotted = (scan) => (centiles ? scan.adjusted : scan.values)?.[column];
  const known = scans.filter((scan) => plotted(scan) != null && (!study.aged || scan.age != null));
  if (!known.length) return null;
  const { left, right, top, bottom } = CHART;
  const values = known.map(plotted);
  const ages = [...known.map(({ age }) => age), ...(centiles?.ages ?? [])];
  const x = study.aged
    ? linearScale(ages, left + 6, right - 6)
    : linearScale(values, 24, right - 12);
  const heights = [...values, ...Object.values(centiles?.curves ?? {}).flat()];
  const y = study.aged ? linearScale(heights, bottom, top) : null;
  const jitter = (index) =>
    Math.round(top + 8 + (bottom - top - 16) * ((0.5 + GOLDEN_RATIO * index) % 1));
  const points = known.map((scan, index) => ({
    scan,
    at: y ? [x(scan.age), y(values[index])] : [x(values[index]), jitter(index)],
  }));
  const dots = ["ok", "patient", "flagged"].map((kind) => {
    const places = points.filter(({ scan }) => dotClass(scan) === kind).map(({ at }) => at);
    return shape(`dots ${kind}${points.length > CROWDED_DOTS ? " crowded" : ""}`, dotsPath(places));
  });
  const title = y ? withUnit(centiles ? `${label}, adjusted` : label, unit) : label;
  const bands = centiles && centileShapes(centiles, controlAges(column), x, y);
  const chart = chartFrame(title, x, y, y ? "age, years" : unit, [bands, dots]);
  followPointer(chart, points, (scan) => {
    const measured = formatValue(scan.values[column], column);
    const adjusted = `${formatNumber(plotted(scan))} adjusted, ${measured} measured`;
    return `${scan.name}: ${centiles ? adjusted : measured}`;
  });
  return chart;
}

export function showStudyCharts() {
  const holder = byId("charts");
  if (!holder) return;
  const groups = study.tables.map((table) => [
    table.name,
    table.columns.map((column) => [column, columns[column].label]),
  ]);
  const add = (column) => {
    const chart = column !== "" && studyChart(Number(column));
    if (chart) holder.prepend(chart);
  };
  const chooser = dropDown("Add a chart of", [["", "…"], ...groups], add);
  holder.before(html("p", { class: "screen" }, chooser));
  populate(holder, {}, study.main.map(studyChart));
}
