// What the other scripts share. Text only ever enters the page as text nodes, never as markup.

const study = JSON.parse(document.getElementById("study").textContent);
const { scans, columns } = study;
const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const replace = (element, ...children) => (element.replaceChildren(), fill(element, {}, children));

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
const withUnit = (text, unit) => (unit ? `${text}, ${unit}` : text);

function figure(value, digits = Math.abs(value) >= 1000 ? 0 : Math.abs(value) >= 10 ? 1 : 2) {
  if (value == null) return "n/a";
  return (Number(value.toFixed(digits)) < 0 ? "−" : "") + Math.abs(value).toFixed(digits);
}

function signed(value, digits) {
  const text = figure(value, digits);
  return value > 0 && Number(text) ? `+${text}` : text;
}

/** A column's value as it is shown. Counts have no decimals. */
const shown = (value, column) => figure(value, columns[column].whole ? 0 : undefined);

/** A list of [name, colour]. */
const colourKey = (entries) =>
  html("p", { class: "key" }, entries.map(([name, colour]) =>
    html("span", {}, html("i", { style: `background:${colour}` }), name)));

/** A select of [value, text], or of [heading, [[value, text], ...]]. */
function chooser(label, options, onchange) {
  const option = ([value, text]) => Array.isArray(text)
    ? html("optgroup", { label: value }, text.map(option))
    : html("option", { value }, text);
  const select = html("select", { onchange: () => onchange(select.value) }, options.map(option));
  return html("label", {}, `${label} `, select);
}

/** Numbered reasons under a table, for the cells that are doubtful or empty. */
class Footnotes {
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
    return html("td", { class: `${state} ${kind}`.trim() || null, title: reason }, text, this.mark(reason));
  }
}

/** Why a number is doubtful or missing. `holder.marks` lists [text, columns] for a scan or a change. */
function reasonFor(holder, column) {
  const marks = (holder.marks ?? []).filter(([, marked]) => marked.includes(column));
  return marks.map(([text]) => study.texts[text]).join(" ") || null;
}

/** Put items into `holder` a page at a time, as thousands at once would take seconds. */
function paged(holder, items, draw, size) {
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
