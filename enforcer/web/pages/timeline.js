// A SIM's decisions, notices and commands, newest first.

import { card, el, note } from "./dom.js";
import { sizeSetting } from "./rules.js";
import { capital, money, speedChange, time, timeText, timeZone, tone } from "./words.js";

const CAUSES = {
  usage: "a usage report",
  new_period: "a new period",
  timer: "a time falling due",
  catalog: "a change of the catalogue",
};
const REASONS = { using: "Using the allowance", used_up: "Used up", limit: "Held by the limit" };
const NOTICES = {
  alert: ({ name, mark }) => `${name} at the mark ${mark}`,
  pack_added: ({ name, count }) => `${count} × ${name} bought automatically`,
};
const COMMANDS = {
  open_account: () => "Account opened",
  buy_pack: ({ pack }) => `Bought ${pack}`,
  change_plan: ({ plan }) => `Plan changed to ${plan}`,
  set_option: ({ option, enabled }) => `Ordered ${option} ${enabled ? "on" : "off"}`,
  set_discount: ({ discount }) => `Discount set to ${money(discount)}`,
  port_number: ({ subscriber, to }) => `Number changed from ${subscriber} to ${to}`,
  set_limit: limitSet,
};

const spaced = (code) => code.replaceAll("_", " ");

export function timeline(events, plan) {
  const entries = events.map((event) => entry(event, plan));
  const list = el("ol.timeline", { tabindex: 0, "aria-label": "Timeline" }, entries);
  return card(["Timeline", el("small", timeZone())], events.length ? list : note("Nothing yet."));
}

function entry(event, plan) {
  const [colour, title, detail] = describe(event, plan);
  return el(`li.${colour}`, el("div.spread", el("strong", title), time(event.time)), detail && note(detail));
}

function describe(event, plan) {
  if (event.type === "decision") return describeDecision(event);
  if (event.type === "notice") {
    const subject = NOTICES[event.kind]?.(event) ?? spaced(event.kind);
    const user = event.sim && event.sim !== event.subscriber ? `, by +${event.sim}` : "";
    return ["quiet", `Notice: ${subject}${user}`, event.text];
  }
  const { type = event.type, id, account, ...fields } = event.command ?? {};
  if (type in COMMANDS) return ["calm", COMMANDS[type](fields, plan)];
  return ["calm", capital(spaced(type)), Object.values(fields).join(", ")];
}

function describeDecision(decision) {
  const [kind, name] = decision.reason.split(":");
  const why = name ? `${REASONS[kind] ?? spaced(kind)}: ${name}` : capital(spaced(kind));
  const cause = CAUSES[decision.cause] ?? `“${spaced(decision.cause)}”`;
  const until = decision.until ? ` Until ${timeText(decision.until)}.` : "";
  return [tone(decision), speedChange(decision), `${why}. After ${cause}.${until}`];
}

function limitSet({ limit: name, size, this_period: thisPeriod }, plan) {
  const limit = plan?.limits?.find((each) => each.name === name);
  return `Limit ${name} ${sizeSetting(limit, size, thisPeriod)}`;
}
