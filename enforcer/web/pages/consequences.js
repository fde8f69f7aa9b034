// What a command will do, in words. The service has tried it on a copy of the account, and this
// only compares the two: no tariff rule belongs here.

import { el } from "./dom.js";
import { capName, TOTALS } from "./period.js";
import {
  aliasParts,
  amount,
  counted,
  money,
  overrideText,
  size,
  spaced,
  speedText,
  timeText,
} from "./words.js";

const MOST_NAMED = 10;
const CONTRACT = {
  plan: "Plan",
  activated: "Activated",
  cycle_day: "Cycle day",
  contract_months: "Contract months",
};

// Not what is used: traffic moves that all the time, and a busy account could never be changed.
const BASIS = [
  ...["before", "after", "account"],
  ...[...Object.keys(CONTRACT), "discount", "waiting_orders", "option", "enabled"],
  ...["subscribers", "subscriber", "sharing", "suspended", "tier", "up_bps", "aliases", "override", "speed"],
  ...["period", "first_day", "buckets", "caps", "name", "size"],
];

/** What a preview rests on, as text. For a closing, that includes what is owed. */
export const basisOf = (preview) =>
  JSON.stringify(preview, preview.after ? BASIS : [...BASIS, "previous_period", "surcharge_due"]);

const warning = (text) => el("strong.warn", text);
const onOff = (on) => (on ? "on" : "off");
const changed = (label, was, will) => was !== will && `${label}: ${was} → ${will}.`;

export function consequences({ command, before, after, notices, shadow }, remark) {
  if (!before) return erasureLines(command);
  const lines = after ? changeLines(command, before, after) : closingLines(before.account);
  return [
    ...(lines.length ? lines : ["No speed or size changes now."]),
    ...(shadow ? ["Shadow mode: no speed or notice will be sent."] : noticeLines(notices)),
    remark,
  ].filter(Boolean);
}

function erasureLines({ subscriber }) {
  return [
    warning(`All that the service keeps about +${subscriber}, its IMSIs and its user names is erased.`),
    "Gateways are told to forget its speed.",
    "Account names, logs, backups, recordings and exported files are not touched.",
  ];
}

function closingLines(account) {
  const numbers = account.subscribers.map((sim) => sim.subscriber);
  return [
    ...owedLines(account),
    numbers.length > 0 &&
      warning(`${listed(numbers)} will be in no account, and no longer counted or slowed.`),
    "What is left of its allowances and packs is lost. Its totals stay in the export for billing.",
  ].filter(Boolean);
}

export function owedLines({ period, previous_period: previous }) {
  const lines = [period, previous].filter(Boolean).flatMap((each) => {
    const when = `${each.first_day} to ${each.last_day}`;
    const bought = [...each.buckets, ...(each.former_buckets ?? [])].filter((bucket) => bucket.bought > 0);
    return [
      each.surcharge_due > 0 && warning(`Surcharge due for ${when}: ${money(each.surcharge_due)}.`),
      each.out_of_plan > 0 &&
        warning(`To be billed outside the plan for ${when}: ${size(each.out_of_plan)}.`),
      ...bought.map(({ name, bought: times }) =>
        warning(`Bought automatically in ${when}: ${times} × ${name}.`),
      ),
    ];
  });
  return lines.some(Boolean)
    ? lines.filter(Boolean)
    : ["No surcharge is due, and nothing was used outside the plan."];
}

function changeLines(command, before, after) {
  const [was, will] = [before.account, after.account];
  // A status has the limits of the SIM that the command names.
  const [wasShown, willShow] = before.status && after.status ? [before.status, after.status] : [was, will];
  return [
    ...memberLines(command, was.subscribers, will.subscribers),
    overrideLine(before.status, after.status),
    ...contractLines(was, will),
    feeLine(before, after),
    ...periodLines(wasShown.period, willShow.period),
    ...(was.previous_period && will.previous_period
      ? periodLines(was.previous_period, will.previous_period, "Previous period, ")
      : []),
    ...stillLimitedLines(command, was.subscribers, will.subscribers),
  ].filter(Boolean);
}

function listed(numbers) {
  const named = numbers
    .slice(0, MOST_NAMED)
    .map((number) => `+${number}`)
    .join(", ");
  return numbers.length > MOST_NAMED
    ? `${named} and ${counted(numbers.length - MOST_NAMED, "more SIM")}`
    : named;
}

/** One line for all the SIMs of which `say` says the same. */
function grouped(sims, say) {
  const numbers = new Map();
  for (const sim of sims) {
    for (const text of say(sim).filter(Boolean))
      numbers.set(text, [...(numbers.get(text) ?? []), sim.subscriber]);
  }
  return [...numbers].map(([text, its]) => `${listed(its)} ${text}.`);
}

function memberLines({ subscriber, to }, before, after) {
  const earlier = new Map(
    before.map((sim) => [to && sim.subscriber === subscriber ? to : sim.subscriber, sim]),
  );
  const old = (sim) => earlier.get(sim.subscriber);
  const staying = new Set(after.map(old));
  const [kept, joining] = [after.filter(old), after.filter((sim) => !old(sim))];
  const outside = "the pool: data is then billed outside the plan";
  const names = (some, others) =>
    some.aliases.filter((alias) => !others.aliases.includes(alias)).map(aliasParts);
  const harms = [
    ...grouped(before, (sim) => [
      !staying.has(sim) && "will leave the account, and no longer be counted or slowed",
    ]),
    ...grouped(kept, (sim) => [old(sim).sharing && !sim.sharing && `will stop sharing ${outside}`]),
    ...grouped(joining, (sim) => [!sim.sharing && `will not share ${outside}`]),
  ];
  const others = grouped(kept, (sim) => [
    old(sim).subscriber !== sim.subscriber &&
      `will replace +${old(sim).subscriber}, and keep its place and usage`,
    old(sim).suspended !== sim.suspended &&
      (sim.suspended ? "will be suspended" : "will no longer be suspended"),
    !old(sim).sharing && sim.sharing && "will share the pool",
    speedText(old(sim)) !== speedText(sim) && `will go from ${speedText(old(sim))} to ${speedText(sim)}`,
    ...names(sim, old(sim)).map(({ label, value }) => `will be known by: ${label} ${value}`),
    ...names(old(sim), sim).map(({ label, value }) => `will no longer be known by: ${label} ${value}`),
  ]);
  return [
    ...harms.map(warning),
    ...grouped(joining, (sim) => [`will join the account, at ${speedText(sim)}`]),
    ...others,
  ];
}

/** A caller who pays or is given something expects speed, so say if none comes of it. */
function stillLimitedLines({ subscriber }, before, after) {
  const speeds = new Map(before.map((sim) => [sim.subscriber, speedText(sim)]));
  const concerned = after.filter(
    (sim) => (sim.bps || sim.up_bps) && (!subscriber || sim.subscriber === subscriber),
  );
  const stays = (sim) => `will stay ${sim.tier === "blocked" ? "" : "at "}${speedText(sim)}`;
  return grouped(concerned, (sim) => [speeds.get(sim.subscriber) === speedText(sim) && stays(sim)]);
}

function overrideLine(before, after) {
  const text = (status) => (status.override ? overrideText(status.override) : "none");
  return before && after && changed("Override", text(before), text(after));
}

function feeLine(before, after) {
  if (before.account.plan === after.account.plan) return null;
  if (before.fee === null && after.fee === null)
    return "The catalogue has no fee for these plans: see the billing system.";
  const text = ({ fee }) => (fee === null ? "not in the catalogue" : money(fee));
  return changed("Fee, before discounts", text(before), text(after)) || `The fee stays ${text(after)}.`;
}

function contractLines(before, after) {
  const orders = (account) =>
    account.waiting_orders.map(({ option, enabled, due }) => `${option} ${onOff(enabled)} from ${due}`);
  const options = Object.keys({ ...before.options, ...after.options });
  return [
    ...Object.entries(CONTRACT).map(([field, label]) => changed(label, before[field], after[field])),
    changed("Discount", money(before.discount), money(after.discount)),
    ...options.map((name) =>
      changed(`Option ${name}`, onOff(before.options[name]), onOff(after.options[name])),
    ),
    ...orders(after)
      .filter((each) => !orders(before).includes(each))
      .map((each) => `Ordered: ${each}.`),
    ...orders(before)
      .filter((each) => !orders(after).includes(each))
      .map((each) => `Withdrawn: ${each}.`),
  ];
}

function periodLines(before, after, prefix = "") {
  const days = (period) => `${period.first_day} to ${period.last_day}`;
  const gauges = (period) =>
    new Map([
      ...(period.former_buckets ?? []).map((each) => [each.name, { ...each, size: 0 }]),
      ...period.buckets.map((each) => [each.name, each]),
      ...period.caps.map((each) => [capName(each), each]),
    ]);
  const [was, will] = [gauges(before), gauges(after)];
  const lines = [
    changed("Period", days(before), days(after)),
    ...[...new Set([...was.keys(), ...will.keys()])].flatMap((name) =>
      gaugeLines(name, was.get(name), will.get(name)),
    ),
    ...Object.entries(TOTALS).map(([field, label]) => moved(label, {}, before[field], after[field])),
    changed("Surcharge due", money(before.surcharge_due), money(after.surcharge_due)),
  ];
  return lines.filter(Boolean).map((line) => prefix + line);
}

/** Rounding could hide a small change in a large figure. */
function moved(label, unit, was, will) {
  if (was === will) return null;
  const step = was && will ? ` (${amount(unit, Math.abs(will - was))} ${will > was ? "more" : "less"})` : "";
  return `${label}: ${amount(unit, was)} → ${amount(unit, will)}${step}.`;
}

function gaugeLines(name, before, after) {
  const unit = before ?? after;
  const [was, will] = [before, after].map((gauge) => gauge ?? { size: 0, used: 0 });
  const sized = ({ size: whole }) => (whole === null ? "no limit" : amount(unit, whole));
  const left = will.size > 0 ? `, with ${amount(unit, Math.max(0, will.size - will.used))} left` : "";
  const lots = (gauge) => (gauge.lots ?? []).map(lotText);
  return [
    was.size !== will.size &&
      `Size of ${name}: ${before ? sized(was) : "none"} → ${after ? sized(will) : "none"}${left}.`,
    after && moved(`Used of ${name}`, unit, was.used, will.used),
    ...lots(will)
      .filter((each) => !lots(was).includes(each))
      .map((each) => `${name} will run ${each}.`),
    ...lots(was)
      .filter((each) => !lots(will).includes(each))
      .map((each) => `${name} will no longer run ${each}.`),
  ];
}

const lotText = ({ starts, ends }) =>
  `from ${timeText(starts)} ${ends ? `until ${timeText(ends)}` : "with no end"}`;

const noticeLines = (notices) =>
  grouped(notices, ({ kind }) => [`will be sent the notice “${spaced(kind)}”`]);
