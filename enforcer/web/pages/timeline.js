// Decisions, notices and commands, newest first, with who sent each command and their note.

import { commandText } from "./commands.js";
import { card, el, note } from "./dom.js";
import { capital, spaced, speedChange, time, timeText, timeZone, tone } from "./words.js";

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

export function timeline(events, plan, shadow) {
  const entries = events.map((event) => entry(event, plan));
  const list = el("ol.timeline", { tabindex: 0, "aria-label": "History" }, entries);
  const unsent = shadow && note("In shadow mode, speeds and notices are listed here but not sent.");
  return card(["History", el("small", timeZone())], unsent, events.length ? list : note("Nothing yet."));
}

function entry(event, plan) {
  const [colour, title, detail] = describe(event, plan);
  return el(
    `li.${colour}`,
    el("div.spread", el("strong", title), time(event.time)),
    detail && note(detail),
    event.note && el("p.remark", el("q", el("bdi", event.note))),
  );
}

function describe(event, plan) {
  if (event.type === "decision") return describeDecision(event);
  if (event.type === "notice") {
    const subject = NOTICES[event.kind]?.(event) ?? spaced(event.kind);
    const user = event.sim && event.sim !== event.subscriber ? `, by +${event.sim}` : "";
    return ["quiet", `Notice: ${subject}${user}`, event.text];
  }
  return ["calm", commandText(event.command ?? event, plan), event.actor && ["By ", el("bdi", event.actor)]];
}

function describeDecision(decision) {
  const [kind, name] = decision.reason.split(":");
  const why = name ? `${REASONS[kind] ?? spaced(kind)}: ${name}` : capital(spaced(kind));
  const cause = CAUSES[decision.cause] ?? `“${spaced(decision.cause)}”`;
  const until = decision.until ? ` Until ${timeText(decision.until)}.` : "";
  return [tone(decision), speedChange(decision), `${why}. After ${cause}.${until}`];
}
