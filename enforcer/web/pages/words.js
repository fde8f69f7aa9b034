// Sizes, speeds, times and money in words, in the operator's units and time zone.

import { el } from "./dom.js";

const SIZE_UNITS = ["B", "KB", "MB", "GB", "TB"];
const TIER_UNITS = { bps: 1, kbps: 1e3, mbps: 1e6 };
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
export const time = (text) => el("time", { datetime: text }, clock.format(new Date(text)));
export const timeZone = () => operator.time_zone;
export const radio = (rat) => (rat === "other" ? "another radio" : rat.toUpperCase());

export function size(bytes) {
  const power = Math.max(0, SIZE_UNITS.findLastIndex((_, p) => operator.kilobyte ** p <= bytes));
  return `${count(bytes / operator.kilobyte ** power)} ${SIZE_UNITS[power]}`;
}

export function speed(bps) {
  if (!bps) return "Full speed";
  return bps >= 1e6 ? `${count(bps / 1e6)} Mb/s` : `${count(bps / 1e3)} kb/s`;
}

export function tierBps(tier) {
  const [, amount, unit] = tier.match(/^(\d+)(\w+)$/) ?? [];
  return amount ? amount * TIER_UNITS[unit] : null;
}

export const tone = (bps) => (!bps ? "good" : bps > CRAWL_BPS ? "warn" : "bad");
export const speedBadge = (bps) => el(`span.badge.${tone(bps)}`, speed(bps));
