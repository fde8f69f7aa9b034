// Builds elements. Every string becomes a text node, so users' text can never become markup.

const SVG = "http://www.w3.org/2000/svg";
const SVG_TAGS = ["svg", "g", "rect", "line", "text", "title"];

/** `el("p.note", {title: "…"}, "text", child)`. The attributes may be left out. */
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.includes(tag) ? document.createElementNS(SVG, tag) : document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element[name] = value;
    else if (name === "style") Object.assign(element.style, value);
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

export const card = (title, ...children) => el("section.card", el("h2", title), ...children);

export const note = (text) => el("p.note", text);

/** Each cell carries its heading, which a narrow screen shows beside it. */
export function table(headings, rows) {
  const cell = (content, place) => el("td", { "data-label": headings[place] }, el("div", content));
  return el(
    "table",
    el(
      "thead",
      el(
        "tr",
        headings.map((heading) => el("th", { scope: "col" }, heading)),
      ),
    ),
    el(
      "tbody",
      rows.map((row) => el("tr", row.map(cell))),
    ),
  );
}

export const facts = (pairs) =>
  el(
    "dl",
    pairs.map(([name, value]) => el("div.spread", el("dt", name), el("dd", value))),
  );

export function track(label, share, text, tone) {
  const percent = Math.min(100, 100 * share);
  const meter = {
    role: "meter",
    "aria-label": label,
    "aria-valuenow": Math.floor(percent),
    "aria-valuetext": text,
  };
  const fill = percent > 0 && el(`div.fill.${tone}`, { style: { width: `${percent}%` } });
  return el("div.track", meter, fill);
}

export function bar(label, share, text, tone, details = [], href = null) {
  return el(
    "div.gauge",
    el("div.spread", el("strong", href ? el("a", { href }, label) : label), el("span", text)),
    track(label, share, text, tone),
    ...details,
  );
}

/** Replaces only what differs, so that a refresh keeps the focus and any selected text. */
export function update(parent, children) {
  children.forEach((fresh, place) => {
    const old = parent.childNodes[place];
    if (old?.open && fresh.tagName === "DETAILS") fresh.open = true;
    if (!old) parent.append(fresh);
    else if (!old.cloneNode().isEqualNode(fresh.cloneNode())) old.replaceWith(fresh);
    else {
      Object.assign(old, { onclick: fresh.onclick, onsubmit: fresh.onsubmit });
      update(old, [...fresh.childNodes]);
    }
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}
