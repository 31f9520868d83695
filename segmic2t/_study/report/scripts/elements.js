// What the other scripts share. Text only ever enters the page as text nodes, never as markup.

export const study = JSON.parse(document.getElementById("study").textContent);
export const { scans, columns } = study;
export const byId = (id) => document.getElementById(id);

export function populate(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  populate(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  populate(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
export const setChildren = (element, ...children) => (
  element.replaceChildren(), populate(element, {}, children)
);

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const plural = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
export const withUnit = (text, unit) => (unit ? `${text}, ${unit}` : text);

export function formatNumber(
  value,
  digits = Math.abs(value) >= 1000 ? 0 : Math.abs(value) >= 10 ? 1 : 2,
) {
  if (value == null) return "n/a";
  return (Number(value.toFixed(digits)) < 0 ? "−" : "") + Math.abs(value).toFixed(digits);
}

export function formatSigned(value, digits) {
  const text = formatNumber(value, digits);
  return value > 0 && Number(text) ? `+${text}` : text;
}

/** A column's value as it is shown. Counts have no decimals. */
export const formatValue = (value, column) =>
  formatNumber(value, columns[column].whole ? 0 : undefined);

/** A list of [name, colour]. */
export const colourKey = (entries) =>
  html(
    "p",
    { class: "key" },
    entries.map(([name, colour]) =>
      html("span", {}, html("i", { style: `background:${colour}` }), name),
    ),
  );

/** A select of [value, text], or of [heading, [[value, text], ...]]. */
export function dropDown(label, options, onchange) {
  const option = ([value, text]) =>
    Array.isArray(text)
      ? html("optgroup", { label: value }, text.map(option))
      : html("option", { value }, text);
  const select = html("select", { onchange: () => onchange(select.value) }, options.map(option));
  return html("label", {}, `${label} `, select);
}

/** Numbered reasons under a table, for the cells that are doubtful or empty. */
export class Footnotes {
  numbers = new Map();
  element = html("ol", { class: "footnotes" });

  mark(reason) {
    if (!reason) return null;
    if (!this.numbers.has(reason)) {
      this.numbers.set(reason, this.numbers.size + 1);
      this.element.append(html("li", {}, reason));
    }
    return html("sup", {}, this.numbers.get(reason));
  }

  cell(text, reason, kind = "") {
    const state = text === "n/a" ? "empty" : reason ? "doubtful" : "";
    return html(
      "td",
      { class: `${state} ${kind}`.trim() || null, title: reason },
      text,
      this.mark(reason),
    );
  }
}

/** Why a number is doubtful or missing. `holder.marks` lists [text, columns] for a scan or a change. */
export function reasonFor(holder, column) {
  const marks = (holder.marks ?? []).filter(([, marked]) => marked.includes(column));
  return marks.map(([text]) => study.texts[text]).join(" ") || null;
}

/** Put items into `holder` a page at a time, as thousands at once would take seconds. */
export function showInPages(holder, items, draw, size) {
  let drawn = 0;
  const button = html("button", { class: "screen", onclick: () => more(10 * size) });
  function more(number) {
    holder.append(...items.slice(drawn, (drawn += number)).map(draw));
    button.hidden = drawn >= items.length;
    button.textContent = `${drawn} of ${items.length} are shown. Show more`;
  }
  more(size);
  return button;
}
