// Builds elements. A string child is always text, never markup.

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== null && value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, children);
}

/** Replaces an element's children. Lists are flattened, and null, undefined and false are left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child !== null && child !== undefined && child !== false));
  return element;
}

/** h("p.hint.wide", {id: "x"}, "text", child). The attributes are optional. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  return build(document.createElement(tag), { class: classes.join(" ") || null, ...attributes }, rest);
}

export function svg(tag, attributes = {}, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

const drawn = new WeakMap();

/** Refills an element only when `data` has changed, so that focus and selected text survive a live update. */
export function refill(element, data, render) {
  const key = JSON.stringify(data);
  if (drawn.get(element) !== key) fill(element, render());
  drawn.set(element, key);
}

let count = 0;
export const uniqueId = () => `id${++count}`;

/** Text in which `this` is code. */
export const prose = (text = "") => text.split("`").map((part, j) => (j % 2 ? h("code", part) : part));

export const card = (title, ...children) => h("section.card.stack", h("h2", title), children);

/** A job that ended without the answer that it was asked for has a `shortfall`, which is shown in place of success. */
export const statusBadge = (status, shortfall = null) => (shortfall ? h("span.badge.short", shortfall) : h(`span.badge.${status}`, status));

export const stats = (pairs) => pairs.map(([name, value]) => h("div", h("dt", name), h("dd", value)));

export function table(header, rows) {
  const cells = header.map((name) => (name instanceof Node ? name : h("th", { scope: "col" }, name)));
  return h("table", h("thead", h("tr", cells)), h("tbody", rows));
}

export const numericHeader = (name) => h("th.number", { scope: "col" }, name);

export function saveAs(blob, name) {
  const url = URL.createObjectURL(blob);
  h("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}
