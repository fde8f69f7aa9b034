// Closing an account, and the page that then shows what it owes.

import { actionButtons } from "./actions.js";
import { accountName, address } from "./addresses.js";
import { owedLines } from "./consequences.js";
import { card, el, note } from "./dom.js";
import { periodCard } from "./period.js";
import { eraseNumber } from "./sim-actions.js";

// The service shows a closed account only in the export, so the last answer is kept for its page.
let closed = null;

export const forgetClosing = () => (closed = null);

export function closeAccount() {
  return {
    type: "close_account",
    title: "Close account",
    verb: "Close the account",
    final: true,
    next({ before }, { period, previous_period }) {
      closed = { ...before.account, ...(period && { period, previous_period }) };
      return address("account", closed.account);
    },
  };
}

/** Null unless this tab has just closed it. */
export function closedPage(name) {
  if (closed?.account !== name) return null;
  const headline = el(
    "section.card.headline.quiet",
    el("div.spread", el("h1", accountName(name)), el("span.badge.quiet", "Closed")),
    owedLines(closed).map((line) => el("p", line)),
    note("Billing finds these figures in the export. This page has them only until it is reloaded."),
  );
  const number = ({ subscriber }) =>
    el("li.spread", el("span.number", `+${subscriber}`), actionButtons([eraseNumber(subscriber)]));
  const periods = [
    periodCard("Last period", closed.period),
    closed.previous_period && periodCard("Previous period", closed.previous_period),
  ];
  const numbers =
    closed.subscribers.length > 0 && card("Its numbers", el("ul.plain", closed.subscribers.map(number)));
  return {
    title: name,
    content: [headline, el("div.columns.uneven", el("div", periods), el("div", numbers))],
  };
}
