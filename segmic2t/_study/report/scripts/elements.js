// Build elements. Text only ever enters the page as text nodes, never as markup.

export const byId = (id) => document.getElementById(id);

/** Set attributes and `on...` listeners, and append children. False and null are skipped. */
export function populate(element, attributes, children = []) {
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
export const hint = (...children) => html("p", { class: "hint" }, children);

export function setChildren(element, ...children) {
  element.replaceChildren();
  return populate(element, {}, children);
}

/** A legend, from a list of [name, colour]. */
export function colourKey(entries) {
  const swatch = ([name, colour]) =>
    html("span", {}, html("i", { style: `background:${colour}` }), name);
  return html("p", { class: "key" }, entries.map(swatch));
}

/** A labelled select of [value, text], or of [heading, [[value, text], ...]]. */
export function dropDown(label, options, onchange) {
  const option = ([value, text]) =>
    Array.isArray(text)
      ? html("optgroup", { label: value }, text.map(option))
      : html("option", { value }, text);
  const select = html("select", { onchange: () => onchange(select.value) }, options.map(option));
  return html("label", {}, `${label} `, select);
}

/** A table from rows of heading cells and body rows. */
export function tableOf(headings, rows) {
  const head = headings.map((cells) => html("tr", {}, cells));
  return html("table", {}, html("thead", {}, head), html("tbody", {}, rows));
}

/** Numbered reasons under a table, for the cells that are doubtful or empty. */
export class Footnotes {
  numbers = new Map();
  element = html("ol", { class: "footnotes" });

  /** A reason's number, in brackets lest it read as an exponent. The list gets each reason once. */
  reference(reason) {
    if (!reason) return null;
    if (!this.numbers.has(reason)) {
      this.numbers.set(reason, this.numbers.size + 1);
      this.element.append(html("li", {}, reason));
    }
    return html("sup", {}, `\u2009[${this.numbers.get(reason)}]`);
  }

  cell(text, reason, extraClass = "") {
    const state = text === "n/a" ? "empty" : reason && "doubtful";
    const attributes = { class: `${state ?? ""} ${extraClass}`.trim() || null, title: reason };
    return html("td", attributes, text, this.reference(reason));
  }
}

/**
 * Draw the first `size` items into `holder`, and return a button that draws more. Thousands at
 * once would take seconds.
 */
export function showInPages(holder, items, draw, size) {
  let drawn = 0;
  const button = html("button", { class: "screen", onclick: () => showMore(10 * size) });
  function showMore(number) {
    holder.append(...items.slice(drawn, drawn + number).map(draw));
    drawn += number;
    button.hidden = drawn >= items.length;
    button.textContent = `${drawn} of ${items.length} are shown. Show more`;
  }
  showMore(size);
  return button;
}

let announcementTimer;

/** Show a short message at the bottom of the window for a few seconds. */
export function announce(text) {
  byId("announcement").textContent = text;
  clearTimeout(announcementTimer);
  announcementTimer = setTimeout(() => setChildren(byId("announcement")), 4000);
}

/** Show the notice that files are missing beside the page. */
export function noteMissingFiles() {
  document.body.classList.add("away");
}
