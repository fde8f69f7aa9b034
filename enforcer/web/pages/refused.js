// The latest reports that were refused, and rating them again.

import { address, pager } from "./addresses.js";
import * as api from "./api.js";
import { ask, dialogButton } from "./dialog.js";
import { el, note, table } from "./dom.js";
import { isAdmin } from "./session.js";
import { capital, count, counted, size, spaced, time } from "./words.js";

const PAGE = 50;
const RETRY = [
  "Every kept report that was refused for an unknown subscriber is rated again, on all pages of this list.",
  "If its number is in an account now, the traffic is charged in full, even from before the account was opened. That can slow the SIM.",
  "The others stay in the list. No byte is charged twice.",
];

export async function refusedPage(place) {
  const { items, next } = await api.rejected(PAGE, place.cursor);
  const headings = ["Refused at", "Number", "Why", "Traffic", "Gateway"];
  const list = items.length ? table(headings, items.map(row)) : note("None.");
  const retry = isAdmin() && items.length > 0 && dialogButton("Rate again", askToRetry);
  const heading = el("div.spread", el("h1", "Refused reports"), retry);
  const hint = note(
    "These were not charged. One for an unknown subscriber can be rated again once its number is in an account.",
  );
  return { title: "Refused reports", content: [heading, el("div.card", hint, list, pager(place, next))] };
}

/** A refused report may hold anything, or be plain text. */
function row({ time: refusedAt, gateway, error, message, report }) {
  const { subscriber, up, down } = report ?? {};
  const number = isPlain(subscriber) && String(subscriber);
  const bytes =
    [up, down].every((each) => isPlain(each) && /^\d+$/.test(each)) && size(Number(up) + Number(down));
  return [
    time(refusedAt),
    number ? el("a", { href: address("search", number) }, el("bdi", number)) : "–",
    el("details", el("summary", capital(spaced(error))), note(message), el("code", asText(report))),
    bytes || "–",
    el("bdi", gateway),
  ];
}

const isPlain = (value) => ["string", "number"].includes(typeof value);

function asText(report) {
  try {
    return typeof report === "string" ? report : JSON.stringify(report);
  } catch {
    return "It is nested too deeply to show.";
  }
}

function askToRetry() {
  ask({
    title: "Rate refused reports again",
    verb: "Rate them again",
    foresee: async () => ({ lines: RETRY }),
    async act() {
      const { accepted, refused } = await api.retryRejected();
      return { message: `${counted(accepted, "report")} accepted, ${count(refused)} still refused.` };
    },
  });
}
