// What a command did, in a few words.

import { TOTALS } from "./period.js";
import { sizeSetting } from "./rules.js";
import { amount, capital, money, overrideText, size, spaced } from "./words.js";

const CORRECTED = { activated: "activated", cycle_day: "cycle day", contract_months: "contract months" };

const phone = (number) => (/^\d+$/.test(number) ? `+${number}` : "a number"); // it may have been erased
const limitOf = (plan, name) => plan?.limits?.find((each) => each.name === name);
const aliases = ({ imsi, user_name: name }) =>
  [imsi && `IMSI ${imsi}`, name && `user name ${name}`].filter(Boolean).join(" and ");

const TEXTS = {
  open_account: () => "Account opened",
  close_account: () => "Account closed",
  add_subscriber: ({ subscriber }) => `Added ${phone(subscriber)}`,
  remove_subscriber: ({ subscriber }) => `Removed ${phone(subscriber)}`,
  suspend_subscriber: ({ subscriber }) => `Suspended ${phone(subscriber)}`,
  resume_subscriber: ({ subscriber }) => `Resumed ${phone(subscriber)}`,
  erase_subscriber: ({ subscriber }) => `Erased ${phone(subscriber)}`,
  port_number: ({ subscriber, to }) => `Number changed from ${phone(subscriber)} to ${phone(to)}`,
  add_alias: (command) => `Added ${aliases(command)}`,
  remove_alias: (command) => `Removed ${aliases(command)}`,
  buy_pack: ({ pack }) => `Bought ${pack}`,
  cancel_pack: ({ pack }) => `Took back ${pack}`,
  grant_data: ({ bytes }) => `Gave ${size(bytes)} of goodwill`,
  change_plan: ({ plan, force }) => `Plan changed to ${plan}${force ? ", by force" : ""}`,
  set_option: ({ option, enabled }) => `Ordered ${option} ${enabled ? "on" : "off"}`,
  set_discount: ({ discount }) => `Discount set to ${money(discount)}`,
  set_override: (command) => (command.speed ? `Override: ${overrideText(command)}` : "Override ended"),
  set_limit: ({ limit, size: itsSize, this_period: thisPeriod }, plan) =>
    `Limit ${limit} ${sizeSetting(limitOf(plan, limit), itsSize, thisPeriod)}`,
  adjust_usage({ bucket, bytes, period }, plan) {
    const [what, much] = [
      Object.hasOwn(TOTALS, bucket) ? `“${TOTALS[bucket]}”` : bucket,
      amount(limitOf(plan, bucket) ?? {}, Math.abs(bytes)),
    ];
    const change = bytes < 0 ? `Took ${much} off ${what}` : `Added ${much} to ${what}`;
    return period === "previous" ? `${change} in the period before` : change;
  },
  correct_account(command) {
    const given = Object.entries(CORRECTED).filter(([field]) => command[field] != null);
    return `Contract corrected: ${given.map(([field, name]) => `${name} ${command[field]}`).join(", ")}`;
  },
};

export const commandText = (command, plan) =>
  TEXTS[command.type]?.(command, plan) ?? capital(spaced(command.type));
