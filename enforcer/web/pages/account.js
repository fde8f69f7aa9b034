// A SIM with its account: why it has its speed, and all that bears on that.

import { actionButtons } from "./actions.js";
import * as api from "./api.js";
import { card, el, facts, note, table } from "./dom.js";
import { periodCard } from "./period.js";
import { timeline } from "./timeline.js";
import { money, radio, size, speedBadge, time, tone } from "./words.js";

export const simAddress = (number) => `#/sim/${encodeURIComponent(number)}`;
export const accountAddress = (name) => `#/account/${encodeURIComponent(name)}`;

export function notFoundPage(text) {
  const message = el("p", "No SIM or account matches ", el("q", text), ".");
  const hint = note("Type a number in any usual way, or an account's whole name.");
  return { title: "Not found", content: [el("h1", "Not found"), el("div.card", message, hint)] };
}

export async function simPage(number, plans, nowMs) {
  const status = await api.status(number);
  const account = status && (await api.account(status.account));
  return account ? page(account, status, plans, nowMs) : notFoundPage(number);
}

/** Shows the account's first SIM, if it has any. */
export async function accountPage(name, plans, nowMs) {
  const account = await api.account(name);
  if (!account) return notFoundPage(name);
  const [first] = account.subscribers;
  return page(account, first && (await api.status(first.subscriber)), plans, nowMs);
}

async function page(account, status, plans, nowMs) {
  const events = status && (await api.history(status.subscriber));
  const { period, previous_period: previous } = status ?? account; // a status has the SIM's limits
  const plan = plans.find((each) => each.name === account.plan);
  const main = [
    periodCard("This period", period, plan, nowMs),
    poolCard(account, status),
    status && sessionsCard(status.streams),
    previous && periodCard("Previous period", previous),
  ];
  const side = [contractCard(account, status, plan, plans), events && timeline(events, plan)];
  return {
    title: status?.subscriber ?? account.account,
    content: [headline(account, status), el("div.columns.uneven", el("div", main), el("div", side))],
  };
}

function headline(account, status) {
  if (!status) {
    return el("section.card", el("h1", account.account), el("p", "This account has no SIMs."));
  }
  const where = status.zone === "home" ? "at home" : `roaming (${status.zone})`;
  return el(
    `section.card.headline.${tone(status)}`,
    el("div.spread", el("h1", `+${status.subscriber}`), speedBadge(status)),
    el("p", { id: "explanation" }, status.explanation),
    el("p.note", "Account ", el("bdi", account.account), ` · ${radio(status.rat)}, ${where}`),
  );
}

function poolCard(account, status) {
  const row = (sim) => {
    const shown = sim.subscriber === status?.subscriber;
    const link = { href: simAddress(sim.subscriber), "aria-current": shown && "page" };
    const state = sim.suspended ? "suspended" : sim.sharing ? "sharing" : "not sharing";
    const role = `${sim.main ? "Main" : "Additional"}, ${state}`;
    return [el("a", link, `+${sim.subscriber}`), role, speedBadge(sim)];
  };
  const rows = account.subscribers.map(row);
  return card("SIMs in the pool", rows.length ? table(["SIM", "Role", "Speed"], rows) : note("None."));
}

function sessionsCard(streams) {
  const row = (stream) => [
    [el("bdi", stream.session), stream.service && note(stream.service)],
    `${radio(stream.rat)}, ${stream.zone}, ${stream.apn}`,
    size(stream.down),
    size(stream.up),
    time(stream.last_report),
  ];
  const rows = streams.filter((stream) => !stream.closed).map(row);
  const headings = ["Session", "Network", "Down", "Up", "Last report"];
  return card("Live sessions", rows.length ? table(headings, rows) : note("None."));
}

function contractCard(account, status, plan, plans) {
  const option = ([name, on]) => {
    const order = account.waiting_orders.find((each) => each.option === name);
    const waiting = order ? `, ${order.enabled ? "on" : "off"} from ${order.due}` : "";
    return [name, (on ? "On" : "Off") + waiting];
  };
  const pairs = [["Plan", account.plan], ["Activated", account.activated]];
  if (plan?.period_days) pairs.push(["Period", `${plan.period_days} days`]);
  if (account.discount) pairs.push(["Discount", money(account.discount)]);
  return card(
    "Contract",
    facts([...pairs, ...Object.entries(account.options).map(option)]),
    el("div.actions", plan && actionButtons(account, status, plan, plans)),
  );
}
