// Views describe elements with `h`, and `patch` changes the page to match. Elements are kept where they can
// be, so that focus and the caret survive. A string only ever becomes a text node, never markup.

const PROPERTIES = ["value", "checked"]; // their attributes hold only a default
const described = new WeakMap();

/** `tag` may carry classes, as "p.hint". A child that is null or false keeps its place, and shows nothing. */
export function h(tag, attributes, ...children) {
  const [name, ...classes] = tag.split(".");
  const own = classes.length ? { class: classes.join(" ") } : {};
  return { name, attributes: { ...own, ...attributes }, children: children.flat(Infinity) };
}

export function patch(parent, children) {
  children.forEach((child, index) => {
    const old = parent.childNodes[index];
    const node = child?.name ? element(old, child) : text(old, child);
    if (!old) parent.append(node);
    else if (node !== old) old.replaceWith(node);
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

function text(old, child) {
  const data = child === false ? "" : String(child ?? "");
  if (old?.nodeType !== Node.TEXT_NODE) return document.createTextNode(data);
  if (old.data !== data) old.data = data;
  return old;
}

function element(old, { name, attributes, children }) {
  const node = old?.localName === name ? old : document.createElement(name);
  const before = described.get(node) ?? {};
  described.set(node, attributes);
  for (const key of Object.keys({ ...before, ...attributes })) {
    if (attributes[key] !== before[key]) setAttribute(node, key, attributes[key]);
  }
  if (!attributes.drawing) patch(node, children);
  for (const key of PROPERTIES) { // last, as a list's value must be one of its options
    if (attributes[key] !== undefined && node[key] !== attributes[key]) node[key] = attributes[key];
  }
  return node;
}

function setAttribute(node, key, value) {
  if (key.startsWith("on")) node[key] = value ?? null;
  else if (key === "colour") node.style.color = value ?? ""; // the page's policy forbids a style attribute
  else if (key === "drawing") node.replaceChildren(...(value ? [svgOf(value)] : []));
  else if (key === "opens") node.open ||= Boolean(value); // but never closes under the user's hands
  else if (value === undefined || value === false) node.removeAttribute(key);
  else if (!PROPERTIES.includes(key)) node.setAttribute(key, value === true ? "" : value);
  if (node.localName === "option" && key === "value") node.setAttribute(key, value);
}

/** The service draws plots, and escapes their labels. */
function svgOf(markup) {
  return new DOMParser().parseFromString(markup, "text/html").querySelector("svg");
}

export function button(label, onclick, attributes = {}) {
  return h("button", { type: "button", onclick, ...attributes }, label);
}

/** The first cell of each row is its heading. It scrolls sideways if it must, by keyboard too. */
export function table(label, header, rows) {
  const cells = (row) => row.map((cell, k) => (k ? h("td", {}, cell) : h("th", { scope: "row" }, cell)));
  return h("div.scroll", { tabindex: 0, role: "region", "aria-label": label },
    h("table", {},
      h("thead", {}, h("tr", {}, header.map((title) => h("th", { scope: "col" }, title)))),
      h("tbody", {}, rows.map((row) => h("tr", {}, cells(row))))));
}

export function figure({ title, svg, keys }) {
  const key = (each) => h("li", {}, h("span", { colour: each.colour, "aria-hidden": "true" }, each.symbol), " ", each.label);
  return h("figure", {}, h("figcaption", {}, title), h("div", { drawing: svg }), h("ul.legend", {}, keys.map(key)));
}

/** Bring an element into view and give it the focus, opening whatever folds it away. */
export function reveal(id, block = "center") {
  const node = document.getElementById(id);
  for (let fold = node?.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
  node?.focus({ preventScroll: true });
  node?.scrollIntoView({ block });
}
