// A SIM's decisions, notices and commands, newest first.

import { card, el, note } from "./dom.js";
import { money, speed, time, timeZone, tone } from "./words.js";

const CAUSES = { usage: "a usage report", new_period: "a new period", timer: "a date falling due" };
const REASONS = { using: "Using the allowance", used_up: "Used up" };
const COMMANDS = {
  open_account: () => "Account opened",
  buy_pack: ({ pack }) => `Bought ${pack}`,
  change_plan: ({ plan }) => `Plan changed to ${plan}`,
  set_option: ({ option, enabled }) => `Ordered ${option} ${enabled ? "on" : "off"}`,
  set_discount: ({ discount }) => `Discount set to ${money(discount)}`,
  port_number: ({ subscriber, to }) => `Number changed from ${subscriber} to ${to}`,
};

const spaced = (code) => code.replaceAll("_", " ");
const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function timeline(events) {
  const list = el("ol.timeline", { tabindex: 0, "aria-label": "Timeline" }, events.map(entry));
  return card(["Timeline", el("small", timeZone())], events.length ? list : note("Nothing yet."));
}

function entry(event) {
  const [colour, title, detail] = describe(event);
  return el(`li.${colour}`, el("div.spread", el("strong", title), time(event.time)), detail && note(detail));
}

function describe(event) {
  if (event.type === "decision") {
    const [kind, bucket] = event.reason.split(":");
    const why = bucket ? `${REASONS[kind] ?? spaced(kind)}: ${bucket}` : capital(spaced(kind));
    const cause = CAUSES[event.cause] ?? `“${spaced(event.cause)}”`;
    const title = event.bps ? `Limited to ${speed(event.bps)}` : speed(null);
    return [tone(event.bps), title, `${why}. After ${cause}.`];
  }
  if (event.type === "notice") {
    return ["quiet", `Notice: ${spaced(event.kind)}`, event.text];
  }
  const { type = event.type, id, account, ...fields } = event.command ?? {};
  if (type in COMMANDS) return ["calm", COMMANDS[type](fields)];
  return ["calm", capital(spaced(type)), Object.values(fields).join(", ")];
}
