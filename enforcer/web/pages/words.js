// Sizes, speeds, times and money in words, in the operator's units and time zone.

import { el } from "./dom.js";

const SIZE_UNITS = ["B", "KB", "MB", "GB", "TB"];
const TIER_UNITS = { bps: 1, kbps: 1e3, mbps: 1e6 };
const DAY_MS = 86400000;
const CRAWL_BPS = 100000;

let operator;
let clock;

export function useOperator(facts) {
  operator = facts;
  // Sweden writes times in the order of ISO 8601.
  const form = { timeZone: facts.time_zone, dateStyle: "short", timeStyle: "medium" };
  clock = new Intl.DateTimeFormat("sv-SE", form);
}

export const count = (number) => number.toLocaleString("en", { maximumFractionDigits: 2 });
export const money = (hundredths) => `${(hundredths / 100).toFixed(2)} ${operator.currency}`;
export const time = (text) => el("time", { datetime: text }, timeText(text));
export const timeText = (text) => clock.format(new Date(text));
export const timeZone = () => operator.time_zone;
export const dayOf = (time) => timeText(time).slice(0, 10);
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const spaced = (code) => code.replaceAll("_", " ");
export const radio = (rat) => (rat === "other" ? "another radio" : rat.toUpperCase());

export const daysAfter = (day, days) => new Date(Date.parse(day) + days * DAY_MS).toISOString().slice(0, 10);

/** The midnight that ends a day in the operator's time zone, which may not be the browser's. */
export function endOfDay(day) {
  const wanted = Date.parse(day) + DAY_MS;
  const closer = (ms) => ms + wanted - Date.parse(`${timeText(ms).replace(" ", "T")}Z`);
  return new Date(closer(closer(wanted))).toISOString(); // twice, as the clocks may change between
}

export function size(bytes) {
  const power = Math.max(
    0,
    SIZE_UNITS.findLastIndex((_, p) => operator.kilobyte ** p <= bytes),
  );
  return `${count(bytes / operator.kilobyte ** power)} ${SIZE_UNITS[power]}`;
}

/** A limit's size or count. */
export const amount = (limit, number) => (limit.money ? money(number) : size(number));

/** The units in which a limit's size may be typed, each in bytes or hundredths. */
export function unitsOf(limit) {
  if (limit.money) return { [operator.currency]: 100 };
  return { GB: operator.kilobyte ** 3, MB: operator.kilobyte ** 2 };
}

// A speed is anything with a decision's `bps`, and perhaps its `tier` and `up_bps`.

export function speedOfTier({ tier, up_bps }) {
  if (tier === "blocked") return { tier, bps: 1 };
  const [, number, unit] = tier.match(/^(\d+)(\w+)$/) ?? [];
  return { tier, bps: number ? number * TIER_UNITS[unit] : null, up_bps };
}

export const fastestFirst = (tiers) =>
  tiers.map((tier) => speedOfTier({ tier })).sort((a, b) => (b.bps ?? Infinity) - (a.bps ?? Infinity));

export const isBlocked = ({ tier }) => tier === "blocked";
export const isFull = ({ bps, up_bps }) => !bps && !up_bps;

function rate(bps) {
  if (!bps) return "full speed";
  if (bps < 1e3) return `${bps} b/s`;
  return bps >= 1e6 ? `${count(bps / 1e6)} Mb/s` : `${count(bps / 1e3)} kb/s`;
}

export function speedText(speed) {
  if (isBlocked(speed)) return "blocked";
  return speed.up_bps ? `${rate(speed.bps)} down, ${rate(speed.up_bps)} up` : rate(speed.bps);
}

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const speedTitle = (speed) => capital(speedText(speed));

export function tone(speed) {
  if (isFull(speed)) return "good";
  return speed.bps && speed.bps <= CRAWL_BPS ? "bad" : "warn";
}

/** An override's speed is written as in a catalogue. */
export function overrideText({ speed, until }) {
  const named = (text) => (text === "full" ? "full speed" : text);
  const rates = speed.down ? `${named(speed.down)} down, ${named(speed.up)} up` : named(speed);
  return `${rates} until ${until ? timeText(until) : "it is ended"}`;
}

export const speedBadge = (speed) => el(`span.badge.${tone(speed)}`, speedTitle(speed));

export function speedChange(speed) {
  if (isFull(speed) || isBlocked(speed)) return speedTitle(speed);
  return speed.bps ? `Limited to ${speedText(speed)}` : `Upload limited to ${rate(speed.up_bps)}`;
}

/** An alias is `imsi:…` or `user_name:…`. */
export function aliasParts(alias) {
  const [, kind, value] = alias.match(/^(\w+):(.*)$/s);
  return { kind, value, label: kind === "imsi" ? "IMSI" : "User name" };
}
