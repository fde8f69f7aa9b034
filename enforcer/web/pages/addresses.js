// The console's own addresses: `#/KIND/NAME`, and `?CURSOR` for a later page of a list.

import { el } from "./dom.js";

export function address(kind, name = "", cursor = "") {
  const path = `#/${kind}${name && `/${encodeURIComponent(name)}`}`;
  return cursor ? `${path}?${encodeURIComponent(cursor)}` : path;
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function route() {
  const [, kind = "", name = "", cursor = ""] = location.hash.match(/^#\/([^/?]*)\/?([^?]*)\??(.*)$/) ?? [];
  return { kind, name: decoded(name), cursor: decoded(cursor) };
}

/** A name of spaces alone would leave nothing to see or click. */
export const accountName = (name) => el("bdi.name", name.trim() ? name : `“${name}”`);

export const accountLink = (name) => el("a", { href: address("account", name) }, accountName(name));
export const simLink = (number) => el("a.number", { href: address("sim", number) }, `+${number}`);

/** A cursor leads only onwards. The browser's Back button gives the page before. */
export function pager({ kind, name, cursor }, next) {
  const links = [
    cursor && el("a", { href: address(kind, name) }, "First page"),
    next && el("a", { href: address(kind, name, next), rel: "next" }, "Next page"),
  ];
  return (cursor || next) && el("p.pager", links);
}
