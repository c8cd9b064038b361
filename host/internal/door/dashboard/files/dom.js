// Builds pages from elements and text nodes, so that no app's text is ever read as markup.

/** @typedef {Node | string | number | false | undefined} Child */
/** @typedef {Record<string, string | number | boolean | undefined | ((event: Event) => void)>} Props */

const svgTags = new Set(["svg", "polyline", "polygon", "rect"]);
const handlers = /** @type {const} */ (["onclick", "onsubmit", "onchange"]);

/** @param {string} tag @param {Props} props @param {...Child} children @returns {Element} */
export function el(tag, props = {}, ...children) {
  const node = svgTags.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(props)) {
    if (typeof value === "function") Object.assign(node, { [name]: value });
    else if (value !== false && value !== undefined) node.setAttribute(name, String(value));
  }
  for (const child of children) {
    if (child !== false && child !== undefined) node.append(child instanceof Node ? child : String(child));
  }
  return node;
}

/**
 * Makes parent's children like wanted. Nodes that can stay do, and with them
 * focus, selection, typed text and open details.
 * @param {Element} parent @param {Node[]} wanted
 */
export function patch(parent, wanted) {
  wanted.forEach((next, i) => {
    const current = parent.childNodes[i];
    if (!current) parent.append(next);
    else if (current.nodeName !== next.nodeName) current.replaceWith(next);
    else if (current instanceof Element && next instanceof Element) patchElement(current, next);
    else if (current.nodeValue !== next.nodeValue) current.nodeValue = next.nodeValue;
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

/** @param {Element} current @param {Element} next */
function patchElement(current, next) {
  for (const name of current.getAttributeNames()) {
    if (name !== "open" && !next.hasAttribute(name)) current.removeAttribute(name);
  }
  for (const { name, value } of next.attributes) {
    if (current.getAttribute(name) !== value) current.setAttribute(name, value);
  }
  if (current instanceof HTMLElement && next instanceof HTMLElement) {
    for (const name of handlers) Object.assign(current, { [name]: next[name] });
  }
  patch(current, [...next.childNodes]);
}
