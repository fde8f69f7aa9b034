// What a search found. A single hit is opened at once.

import { actionButtons } from "./actions.js";
import { accountLink, address, simLink } from "./addresses.js";
import * as api from "./api.js";
import { el, note, table } from "./dom.js";
import { eraseNumber } from "./sim-actions.js";
import { incompleteBanner } from "./tiers.js";

const NUMBER = /^[+(\s]*\d[\d\s().-]{5,}$/; // loosely: the service is the judge
const DIRECTION_MARKS = /[\u200e\u200f\u202a-\u202e\u2066-\u2069]/g;

export async function searchPage({ name: text }) {
  const { items = [], more, incomplete } = (await api.search(text)) ?? {};
  // Contact lists put invisible marks round a number, but in a right-to-left name they may belong.
  const bare = text.replace(DIRECTION_MARKS, "");
  if (items.length === 0 && bare !== text) return searchPage({ name: bare.trim() });
  if (items.length === 0) return notFoundPage(text, incomplete);
  // An account that is named after one of its numbers is found twice.
  if (items.every((each) => each.account === items[0].account) && !incomplete) {
    const [{ account, subscriber }] = items;
    return { address: subscriber ? address("sim", subscriber) : address("account", account) };
  }
  const rows = items.map(({ account, subscriber }) => [
    accountLink(account),
    subscriber ? simLink(subscriber) : "None",
  ]);
  const list = el(
    "div.card",
    table(["Account", "SIM"], rows),
    more && note("There are more. Type more of the name."),
  );
  return {
    title: "Search",
    content: [el("h1", "Matches for ", el("q", text)), incomplete && incompleteBanner(), list],
  };
}

export function notFoundPage(text, incomplete) {
  const message = el("p", "No SIM or account matches ", el("q", text), ".");
  const hint = note(
    "Type a number in any usual way, an IMSI, a user name, or the beginning of an account's name.",
  );
  const erase = NUMBER.test(text) && actionButtons([eraseNumber(text)]);
  const kept = el("p", "A number that has left its account may still be named in what the service keeps.");
  return {
    title: "Not found",
    content: [
      el("h1", "Not found"),
      incomplete && incompleteBanner(),
      el("div.card", message, hint),
      erase && el("div.card", kept, erase),
    ],
  };
}
