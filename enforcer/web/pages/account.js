// The pages of a SIM and of an account: why it has its speed, and all that bears on that.

import { actionButtons } from "./actions.js";
import { accountLink, accountName } from "./addresses.js";
import * as api from "./api.js";
import { daysCard } from "./chart.js";
import { closedPage } from "./closing.js";
import { contractActions } from "./contract-actions.js";
import { dataActions } from "./data-actions.js";
import { card, el, facts, note, table } from "./dom.js";
import { periodCard } from "./period.js";
import { poolCard } from "./pool.js";
import { notFoundPage } from "./search.js";
import { addSim, simActions } from "./sim-actions.js";
import { timeline } from "./timeline.js";
import {
  aliasParts,
  counted,
  dayOf,
  money,
  overrideText,
  radio,
  size,
  speedBadge,
  time,
  tone,
} from "./words.js";

export async function simPage({ name: number }, overview, plans) {
  const [status, events, usage] = await Promise.all([
    api.status(number),
    api.history(number),
    api.usage(number),
  ]);
  const account = status && (await api.account(status.account));
  const sim = account?.subscribers.find((each) => each.subscriber === status.subscriber);
  if (!sim || !events || !usage) return notFoundPage(number);
  const shown = { account, status, sim, ...termsOf(account, overview, plans) };
  const { usage_days: daysKept } = overview;
  const main = [
    presentCard(shown),
    daysKept > 0 && daysCard(usage.days, dayOf(shown.nowMs), daysKept, status.period.first_day),
    membersCard(shown),
    sessionsCard(status.streams),
    previousCard(account),
  ];
  const side = [simCard(shown), contractCard(shown), timeline(events, shown.plan, overview.shadow)];
  return { title: status.subscriber, content: [simHeadline(status, overview.shadow), columns(main, side)] };
}

export async function accountPage({ name }, overview, plans) {
  const [account, events] = await Promise.all([api.account(name), api.accountHistory(name)]);
  if (!account || !events) return closedPage(name) ?? notFoundPage(name);
  const shown = { account, ...termsOf(account, overview, plans) };
  const headline = el(
    "section.card.headline.calm",
    el("h1", accountName(account.account)),
    note(`Account on ${account.plan}, with ${counted(account.subscribers.length, "SIM")}`),
    remarks(account.period),
  );
  const main = [membersCard(shown), presentCard(shown), previousCard(account)];
  const side = [contractCard(shown), timeline(events, shown.plan)];
  return { title: account.account, content: [headline, columns(main, side)] };
}

function termsOf(account, overview, plans) {
  return { plans, plan: plans.find((each) => each.name === account.plan), nowMs: overview.time_ms };
}

const columns = (main, side) => el("div.columns.uneven", el("div", main), el("div", side));

function simHeadline(status, shadow) {
  const where = status.zone === "home" ? "at home" : `roaming (${status.zone})`;
  const unsent = shadow && tone(status) !== "good";
  return el(
    `section.card.headline.${tone(status)}`,
    el("div.spread", el("h1", `+${status.subscriber}`), speedBadge(status)),
    el("p", { id: "explanation" }, status.explanation),
    el("p.note", "Account ", accountLink(status.account), ` · ${radio(status.rat)}, ${where}`),
    unsent &&
      el("p.banner.warn", "Not sent: in shadow mode, this is only the speed that the SIM would have."),
    remarks(status.period),
  );
}

/** What a caller may ask about, and a speed does not show. */
function remarks({ surcharged, surcharge_due: due, buckets }) {
  const gift = buckets.find((each) => each.name === "goodwill");
  return [
    due > 0 &&
      el("p.banner.warn", `Surcharge so far this period: ${money(due)}, for ${size(surcharged)} of roaming.`),
    gift?.size > gift?.used &&
      el("p.banner.good", `Goodwill: ${size(gift.size - gift.used)} left of ${size(gift.size)}.`),
  ];
}

function presentCard(shown) {
  const { period } = shown.status ?? shown.account; // a status has the SIM's limits too
  return periodCard("This period", period, { ...shown, buttons: actionButtons(dataActions(shown), shown) });
}

const previousCard = ({ previous_period: period }) => period && periodCard("Previous period", period);

const membersCard = (shown) =>
  poolCard(shown.account, shown.sim?.subscriber, actionButtons([addSim(shown)], shown));

function simCard(shown) {
  const { aliases, override } = shown.sim;
  const names = aliases.map(aliasParts).map(({ label, value }) => [label, el("bdi", value)]);
  const parts = [
    override && el("p.banner.calm", `Override: ${overrideText(override)}.`),
    names.length > 0 && facts(names),
    actionButtons(simActions(shown), shown),
  ];
  return parts.some(Boolean) && card("This SIM", parts);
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

function contractCard(shown) {
  const { account, plan } = shown;
  const option = ([name, on]) => {
    const order = account.waiting_orders.find((each) => each.option === name);
    const waiting = order ? `, ${order.enabled ? "on" : "off"} from ${order.due}` : "";
    return [name, (on ? "On" : "Off") + waiting];
  };
  const pairs = [
    ["Plan", account.plan],
    ["Activated", `${account.activated}, for ${counted(account.contract_months, "month")}`],
    plan?.period_days ? ["Period", `${plan.period_days} days`] : ["Cycle day", account.cycle_day],
  ];
  if (account.discount) pairs.push(["Discount", money(account.discount)]);
  const options = Object.entries(account.options).map(option);
  return card("Contract", facts([...pairs, ...options]), actionButtons(contractActions(shown), shown));
}
