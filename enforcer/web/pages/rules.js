// A plan's buckets, floors and limits in a few words each.

import { amount, isBlocked, isFull, radio, size, speedText } from "./words.js";

const AGAIN = { queue: "after any that is running", merge: "merged with what is left" };

const joined = (parts, between = " ") => parts.filter(Boolean).join(between);

export function optionsHold(rule, options) {
  return (!rule.option || options[rule.option]) && !options[rule.unless_option];
}

/** When and where it holds. */
export function scope(rule, plan) {
  const onEveryRadio = rule.rats.length === Object.keys(plan.floors).length;
  return joined([!onEveryRadio && `on ${rule.rats.map(radio).join(", ")}`, rule.conditions]);
}

export function optionsText({ option, unless_option: unless }) {
  return joined([option && `with ${option}`, unless && `without ${unless}`]);
}

export const atSpeed = (bucket) => !isFull(bucket) && `at ${speedText(bucket)}`;

export function packText(pack, plan) {
  const life = pack.lasts === "forever" ? "with no end" : pack.lasts && `for ${pack.lasts}`;
  const terms = [pack.size > 0 && size(pack.size), life ?? "until the period ends"];
  const text = joined([`${pack.name}:`, ...terms, atSpeed(pack), scope(pack, plan)]);
  return joined([text, AGAIN[pack.again], pack.automatic && "bought automatically"], ", ");
}

export function allowanceText(bucket, plan) {
  return joined([
    bucket.name,
    bucket.rollover_of ? rolloverText(bucket) : sizeText(bucket),
    atSpeed(bucket),
    scope(bucket, plan),
    optionsText(bucket),
    bucket.contract_months && `once in ${bucket.contract_months} months`,
  ]);
}

function sizeText({ size: bytes, size_per_sim: perSim, lasts }) {
  const sizes = [(bytes > 0 || !perSim) && size(bytes), perSim && `${size(perSim)} for each SIM`];
  return joined([joined(sizes, " and "), lasts?.replace("1 ", "a ")]);
}

function rolloverText({ rollover_of: sources, lasts, size: ceiling }) {
  const life = lasts === "forever" ? "with no end" : `for ${lasts}`;
  const parts = [`left of ${sources.join(" and ")}`, life, ceiling > 0 && `up to ${size(ceiling)}`];
  return `(${joined(parts, ", ")})`;
}

/** What it counts, and what follows. With a size of zero it always holds. */
export function limitText(limit, plan, itsSize) {
  const effect = isBlocked(limit) ? "blocks" : `slows to ${speedText(limit)}`;
  const who = limit.per_sim ? "each SIM" : "the whole pool";
  if (itsSize === 0) return joined([`always ${effect}`, scope(limit, plan)]);
  const counted = joined([`${limit.window} for ${who}`, scope(limit, plan)], ", ");
  if (itsSize === null) return `counted ${counted}; it ${effect} only if given a size`;
  return `${amount(limit, itsSize)} ${counted}; then it ${effect}`;
}

/** What a `set_limit` did. The limit may have left the catalogue since. */
export function sizeSetting(limit, itsSize, thisPeriod) {
  const named = { off: "turned off", default: "set to the plan's size" }[itsSize];
  const setting = named ?? `set to ${limit ? amount(limit, itsSize) : itsSize}`;
  return joined([setting, thisPeriod && "for this period"]);
}
