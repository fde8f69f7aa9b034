// A period's buckets, lots, limits and totals.

import { bar, card, el, facts, note } from "./dom.js";
import { atSpeed, limitText, scope } from "./rules.js";
import { amount, capital, money, size, timeText } from "./words.js";

const NEARLY_FULL = 0.8;
export const TOTALS = {
  throttled: "Used past the allowances",
  free: "Free",
  out_of_plan: "Outside the plan",
  surcharged: "Surcharged",
};

/** An ended period comes without a plan, whose rules may have changed since. */
export function periodCard(title, period, { plan, nowMs, buttons } = {}) {
  const totals = Object.entries(TOTALS)
    .filter(([field]) => period[field])
    .map(([field, name]) => [name, size(period[field])]);
  if (period.surcharge_due) totals.push(["Surcharge due", money(period.surcharge_due)]);
  return card(
    [title, el("small", `${period.first_day} to ${period.last_day}`)],
    period.buckets.map((bucket) => bucketGauge(bucket, plan, nowMs)),
    period.former_buckets?.map(formerTally),
    period.caps.map((cap) => capGauge(cap, plan)),
    totals.length > 0 && facts(totals),
    buttons,
  );
}

function gauge(label, figures, details) {
  const { size: whole, used } = figures;
  const share = whole ? used / whole : Number(used > 0);
  const colour = share >= 1 ? "bad" : share >= NEARLY_FULL ? "warn" : "calm";
  const text = `${amount(figures, used)} of ${amount(figures, whole)}`;
  return bar(label, share, text, colour, details);
}

/** For what has no size to fill. */
const tally = (label, text, details) =>
  el("div.gauge", el("div.spread", el("strong", label), el("span", text)), ...details);

function formerTally({ name, used, bought }) {
  const purchases = bought ? ` · automatic purchases: ${bought}` : "";
  return tally(name, `${size(used)} drawn`, [note(`Of an earlier plan${purchases}`)]);
}

function bucketGauge(bucket, plan, nowMs) {
  const { name, drawn, ends, lots, bought } = bucket;
  const rule = plan?.buckets.find((each) => each.name === name);
  const isPast = drawn !== undefined && !ends && !lots;
  const remarks = [
    rule && [atSpeed(rule), scope(rule, plan)].filter(Boolean).join(" "),
    name === "goodwill" && "a gift: drawn first, at home, and lost when the period ends",
    rule?.rollover_of && `left of ${rule.rollover_of.join(" and ")}`,
    ends && `starts afresh at ${timeText(ends)}`,
    bought !== undefined && `automatic purchases: ${bought}`,
    !isPast && drawn > 0 && `${size(drawn)} drawn in this period`,
  ].filter(Boolean);
  const details = [
    remarks.length > 0 && note(capital(remarks.join(" · "))),
    lots?.length > 0 &&
      el(
        "ul.lots",
        lots.map((lot) => lotItem(lot, nowMs)),
      ),
  ];
  if (isPast) return tally(name, `${size(drawn)} drawn`, details);
  if (!lots || bucket.size > 0) return gauge(name, bucket, details);
  return tally(name, lots.length ? "Running" : "None running", details);
}

function lotItem({ size: bytes, used, starts, ends }, nowMs) {
  const end = ends ? `until ${timeText(ends)}` : "with no end";
  const left = bytes > 0 ? `${size(Math.max(0, bytes - used))} left of ${size(bytes)}` : "Running";
  if (Date.parse(starts) <= nowMs) return el("li", `${left} ${end}`);
  return el("li", `Queued${bytes > 0 ? `: ${size(bytes)}` : ""} from ${timeText(starts)} ${end}`);
}

export const capName = ({ name }) => (name === "roaming" ? "roaming cap" : `${name} limit`);

function capGauge(cap, plan) {
  if (cap.name === "roaming") return gauge(capName(cap), cap);
  const rule = plan?.limits?.find((each) => each.name === cap.name);
  const remarks = rule ? [limitText(rule, plan, cap.size)] : [];
  if (rule && rule.size !== cap.size) remarks.push("set for this SIM");
  const [label, details] = [capName(cap), [rule && note(capital(remarks.join(" · ")))]];
  return cap.size ? gauge(label, cap, details) : tally(label, `${amount(cap, cap.used)} used`, details);
}
