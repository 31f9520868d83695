// Charts as SVG. All dots of one kind are one path, so that thousands cost next to nothing.

import {
  byId,
  columns,
  dropDown,
  formatValue,
  html,
  populate,
  scans,
  study,
  svg,
  withUnit,
} from "./elements.js";
import { openScan } from "./scan.js";

export const CHART = { width: 300, height: 170, left: 44, right: 290, top: 10, bottom: 136 };

/** A scale from values to pixels, over a range that ends on round ticks. */
export function axis(values, from, to) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  if (high === low) high += Math.abs(high) / 10 || 1;
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = power * [1, 2, 5, 10].find((factor) => power * factor >= (high - low) / 4.01);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  const place = (value) =>
    +(from + ((to - from) * (value / step - first)) / (last - first)).toFixed(1);
  place.ticks = Array.from(
    { length: last - first + 1 },
    (_, n) => +((first + n) * step).toPrecision(6),
  );
  return place;
}

const tickText = (value) => String(value).replace("-", "−");
export const line = (points) => `M${points.join("L")}`;
export const dots = (points) => points.map((point) => `M${point}h0`).join("");

/** A frame with ticks. Without `y` it is a strip, along which the dots are spread. */
export function chartFrame(title, x, y, xLabel, ...marks) {
  const { width, height, left, right, top, bottom } = CHART;
  const picture = svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title },
    x.ticks.map((tick) => [
      !y && svg("path", { class: "grid", d: `M${x(tick)} ${top}V${bottom}` }),
      svg("text", { x: x(tick), y: bottom + 15 }, tickText(tick)),
    ]),
    y?.ticks.map((tick) => [
      svg("path", { class: "grid", d: `M${left} ${y(tick)}H${right}` }),
      svg("text", { class: "left", x: left - 6, y: y(tick) + 4 }, tickText(tick)),
    ]),
    svg("text", { x: (left + right) / 2, y: height - 3 }, xLabel),
    marks,
  );
  return html("figure", { class: "chart" }, html("figcaption", {}, title), picture);
}

/** Name the dot that is nearest to the pointer, and open its scan on a click. */
function followPointer(chart, points, column) {
  const picture = chart.lastChild,
    label = html("output"),
    ring = svg("path", { class: "ring" });
  const nearest = ({ clientX, clientY }) => {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(
      picture.getScreenCTM().inverse(),
    );
    const far = ({ at }) => Math.hypot(at[0] - x, at[1] - y);
    const best = points.reduce((a, b) => (far(b) < far(a) ? b : a));
    return far(best) < 10 ? best : null;
  };
  const show = (point) => {
    ring.setAttribute("d", point ? `M${point.at}m-6 0a6 6 0 1 0 12 0a6 6 0 1 0-12 0` : "");
    label.textContent = point
      ? `${point.scan.name}: ${formatValue(point.scan.values[column], column)}`
      : "";
  };
  const showOpen = () => show(points.find(({ scan }) => scan === openScan.current));
  populate(
    picture,
    {
      onpointermove: (event) => (nearest(event) ? show(nearest(event)) : showOpen()),
      onpointerleave: showOpen,
      onclick: (event) => nearest(event) && openScan(nearest(event).scan, true),
    },
    [ring],
  );
  chart.append(label);
  return Object.assign(chart, { showOpen });
}

function centileMarks({ ages, curves }, x, y) {
  const along = (centile) => ages.map((age, n) => [x(age), y(curves[centile][n])]);
  const band = (low, high) =>
    svg("path", { class: "band", d: `${line([...along(low), ...along(high).reverse()])}Z` });
  return [band(5, 95), band(25, 75), svg("path", { class: "median", d: line(along(50)) })];
}

/** One column across the study: against age where ages are known, over the centiles of any norms. */
function studyChart(column) {
  const { label, unit } = columns[column],
    centiles = study.centiles?.[column];
  const valueOf = (scan) => (centiles ? scan.adjusted?.[column] : scan.values?.[column]);
  const known = scans.filter((scan) => valueOf(scan) != null && (!study.aged || scan.age != null));
  if (!known.length) return null;
  const { left, right, top, bottom } = CHART,
    values = known.map(valueOf);
  const x = study.aged
    ? axis([...known.map(({ age }) => age), ...(centiles?.ages ?? [])], left + 6, right - 6)
    : axis(values, 18, right - 8);
  const y =
    study.aged && axis([...values, ...Object.values(centiles?.curves ?? {}).flat()], bottom, top);
  const spread = (n) => +(top + 8 + (bottom - top - 16) * ((0.5 + 0.618034 * n) % 1)).toFixed(1);
  const points = known.map((scan, n) => ({
    scan,
    at: y ? [x(scan.age), y(values[n])] : [x(values[n]), spread(n)],
  }));
  const kindOf = ({ scan }) => (scan.status !== "ok" ? "flagged" : scan.patient ? "patient" : "ok");
  const marks = ["ok", "patient", "flagged"].map((kind) =>
    svg("path", {
      class: `dots ${kind}${points.length > 300 ? " crowded" : ""}`,
      d: dots(points.filter((point) => kindOf(point) === kind).map(({ at }) => at)),
    }),
  );
  const chart = chartFrame(
    y ? withUnit(label, unit) : label,
    x,
    y || null,
    y ? "age, years" : unit,
    centiles && centileMarks(centiles, x, y),
    marks,
  );
  return followPointer(chart, points, column);
}

export function showStudyCharts() {
  const holder = byId("charts");
  if (!holder) return;
  const add = (column) => {
    const chart = column !== "" && studyChart(+column);
    if (chart) holder.prepend(chart), chart.showOpen();
  };
  const groups = study.tables.map((table) => [
    table.name,
    table.columns.map((n) => [n, columns[n].label]),
  ]);
  holder.before(
    html("p", { class: "screen" }, dropDown("Add a chart of", [["", "…"], ...groups], add)),
  );
  study.main.toReversed().forEach(add);
  addEventListener("scanopened", () => [...holder.children].forEach((chart) => chart.showOpen()));
}
