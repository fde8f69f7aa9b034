// SIMs on each tier, the report rate and health.

import { address } from "./addresses.js";
import * as api from "./api.js";
import { bar, card, el, note } from "./dom.js";
import { count, counted, fastestFirst, speedTitle, tone } from "./words.js";

const RATES_SHOWN = 40;
const PART_NAMES = {
  redis: "Redis",
  mqtt: "MQTT broker",
  radius: "RADIUS",
  diameter: "Diameter",
  clock: "Clock",
  reports: "Reports",
  upgrade: "Upgrade",
};

// By worker, since behind a load balancer each answer may come from another one.
const meters = new Map();

const sum = (counts) => Object.values(counts).reduce((total, each) => total + each, 0);

export async function overviewPage(overview) {
  const health = healthCard(await api.readiness(), overview);
  return {
    title: "Overview",
    content: [
      el("h1", "Overview"),
      el("div.columns.three", totalsCard(overview), rateCard(overview), health),
      el("div.columns", tiersCard(overview.sims_by_tier), plansCard(overview.accounts_by_plan)),
    ],
  };
}

/** What is left to show while the service cannot read its store. */
export async function healthPage() {
  const content = [el("h1", "Overview"), healthCard(await api.readiness())];
  return { title: "Overview", content };
}

function totalsCard({ sims_by_tier: tiers, accounts_by_plan: plans }) {
  const limited = sum(tiers) - (tiers.unthrottled ?? 0);
  const link = (tier, text) => el("a", { href: address("sims", tier) }, text);
  const blocked = tiers.blocked ? [", of which ", link("blocked", `${count(tiers.blocked)} blocked`)] : [];
  return card(
    "SIMs",
    el("p.figure", { id: "sims" }, link("", count(sum(tiers)))),
    el("p", link("limited", `${count(limited)} limited now`), blocked),
    note(`In ${counted(sum(plans), "account")}.`),
  );
}

function measureRates({ worker, time_ms: timeMs, reports }) {
  const total = sum(reports);
  const last = meters.get(worker);
  if (last && timeMs - last.timeMs < 500) return last.rates;
  const restarted = !last || total < last.total;
  const rates = restarted ? [] : [...last.rates, ((total - last.total) / (timeMs - last.timeMs)) * 1e3];
  meters.set(worker, { total, timeMs, rates: rates.slice(-RATES_SHOWN) });
  return meters.get(worker).rates;
}

function rateCard(overview) {
  const rates = measureRates(overview);
  const latest = rates.at(-1);
  const highest = Math.max(...rates, 1);
  const column = (rate) => el("div", { style: { height: `${(100 * rate) / highest}%` } });
  const shown = latest === undefined ? "…" : count(Number(latest.toFixed(latest < 10 ? 1 : 0)));
  const refused = el("a", { href: address("refused") }, `${count(overview.reports.rejected ?? 0)} refused`);
  return card(
    "Reports a second",
    el(
      "div.spread",
      el("p.figure", { id: "rate" }, shown),
      el("div.trend", { "aria-hidden": "true" }, rates.map(column)),
    ),
    note([`Worker ${overview.worker} has had ${count(sum(overview.reports))}, with `, refused, "."]),
  );
}

/** A worker that is held back gives a `cause`, which is no part. */
function healthCard({ ready, cause, ...parts }, overview) {
  const state = ([name, up]) =>
    el(
      "li.spread",
      el("span", PART_NAMES[name] ?? name),
      el(`span.badge.${up ? "good" : "bad"}`, up ? "Up" : "Down"),
    );
  return card(
    ready ? "Health: ready" : "Health: not ready",
    el("ul.plain", { id: "health" }, Object.entries(parts).map(state)),
    cause && note(cause),
    overview && note(`Release ${overview.version}, catalogue ${overview.catalog_version}.`),
  );
}

function shareBars(rows) {
  const total = sum(rows.map(([, amount]) => amount));
  return rows.map(([label, amount, colour, href]) => {
    const text = `${count(amount)} (${Math.round((100 * amount) / total)}%)`;
    return bar(label, amount / total, text, colour, [], href);
  });
}

function tiersCard(tiers) {
  const rows = fastestFirst(Object.keys(tiers)).map((speed) => {
    return [speedTitle(speed), tiers[speed.tier], tone(speed), address("sims", speed.tier)];
  });
  const empty = note("No SIMs yet. Load accounts with “enforcer import”.");
  return card("SIMs by download speed", el("div", { id: "tiers" }, rows.length ? shareBars(rows) : empty));
}

function plansCard(plans) {
  const rows = Object.entries(plans)
    .sort(([a, inA], [b, inB]) => inB - inA || a.localeCompare(b))
    .map(([plan, accounts]) => [plan, accounts, "calm", address("plan", plan)]);
  const shares = rows.length ? shareBars(rows) : note("No accounts yet.");
  return card("Accounts by plan", el("div", { id: "plans" }, shares));
}
