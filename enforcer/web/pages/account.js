// A SIM with its account: why it has its speed, and all that bears on that.

import { actionButtons } from "./actions.js";
import * as api from "./api.js";
import { bar, card, el, note, table } from "./dom.js";
import { timeline } from "./timeline.js";
import { money, radio, size, speedBadge, time, tone } from "./words.js";

const NEARLY_FULL = 0.8;
const TOTALS = {
  throttled: "Used past the allowances",
  free: "Free",
  out_of_plan: "Outside the plan",
  surcharged: "Surcharged",
};

export const simAddress = (number) => `#/sim/${encodeURIComponent(number)}`;
export const accountAddress = (name) => `#/account/${encodeURIComponent(name)}`;

export function notFoundPage(text) {
  const message = el("p", "No SIM or account matches ", el("q", text), ".");
  const hint = note("Type a number in any usual way, or an account's whole name.");
  return { title: "Not found", content: [el("h1", "Not found"), el("div.card", message, hint)] };
}

export async function simPage(number, plans) {
  const status = await api.status(number);
  const account = status && (await api.account(status.account));
  return account ? page(account, status, plans) : notFoundPage(number);
}

/** Shows the account's first SIM, if it has any. */
export async function accountPage(name, plans) {
  const account = await api.account(name);
  if (!account) return notFoundPage(name);
  const [first] = account.subscribers;
  return page(account, first && (await api.status(first.subscriber)), plans);
}

async function page(account, status, plans) {
  const events = status && (await api.history(status.subscriber));
  const { period, previous_period: previous } = account;
  const main = [
    periodCard("This period", period),
    poolCard(account, status),
    status && sessionsCard(status.streams),
    previous && periodCard("Previous period", previous),
  ];
  const side = [contractCard(account, plans), events && timeline(events)];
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
    `section.card.headline.${tone(status.bps)}`,
    el("div.spread", el("h1", `+${status.subscriber}`), speedBadge(status.bps)),
    el("p", { id: "explanation" }, status.explanation),
    el("p.note", "Account ", el("bdi", account.account), ` · ${radio(status.rat)}, ${where}`),
  );
}

function gauge({ name, size: sizeBytes, used }, suffix = "") {
  const share = sizeBytes ? used / sizeBytes : Number(used > 0);
  const colour = share >= 1 ? "bad" : share >= NEARLY_FULL ? "warn" : "calm";
  return bar(name + suffix, share, `${size(used)} of ${size(sizeBytes)}`, colour);
}

const facts = (pairs) =>
  el("dl", pairs.map(([name, value]) => el("div.spread", el("dt", name), el("dd", value))));

function periodCard(title, period) {
  const totals = Object.entries(TOTALS)
    .filter(([field]) => period[field])
    .map(([field, name]) => [name, size(period[field])]);
  if (period.surcharge_due) totals.push(["Surcharge due", money(period.surcharge_due)]);
  return card(
    [title, el("small", `${period.first_day} to ${period.last_day}`)],
    period.buckets.map((bucket) => gauge(bucket)),
    period.caps.map((cap) => gauge(cap, " cap")),
    totals.length > 0 && facts(totals),
  );
}

function poolCard(account, status) {
  const row = (sim) => {
    const shown = sim.subscriber === status?.subscriber;
    const link = { href: simAddress(sim.subscriber), "aria-current": shown && "page" };
    const state = sim.suspended ? "suspended" : sim.sharing ? "sharing" : "not sharing";
    const role = `${sim.main ? "Main" : "Additional"}, ${state}`;
    return [el("a", link, `+${sim.subscriber}`), role, speedBadge(sim.bps)];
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

function contractCard(account, plans) {
  const option = ([name, on]) => {
    const order = account.waiting_orders.find((each) => each.option === name);
    const waiting = order ? `, ${order.enabled ? "on" : "off"} from ${order.due}` : "";
    return [name, (on ? "On" : "Off") + waiting];
  };
  const pairs = [["Plan", account.plan], ["Activated", account.activated]];
  if (account.discount) pairs.push(["Discount", money(account.discount)]);
  return card(
    "Contract",
    facts([...pairs, ...Object.entries(account.options).map(option)]),
    el("div.actions", actionButtons(account, plans)),
  );
}
