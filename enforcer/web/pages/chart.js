// A SIM's charged bytes on each day. A day without traffic is a gap.

import { card, el, facts, note } from "./dom.js";
import { counted, daysAfter, size } from "./words.js";

const [TOP, HEIGHT] = [22, 110]; // of the columns, in pixels. Widths are shares, so that text keeps its size
const BASE = TOP + HEIGHT;
const LABELS = 5;

export function daysCard(days, today, daysKept, periodStart) {
  const title = ["Usage by day", el("small", `last ${counted(daysKept, "day")}`)];
  if (days.length === 0) return card(title, note("No traffic."));
  const bytesOn = new Map(days.map(({ day, bytes }) => [day, bytes]));
  const span = Array.from({ length: daysKept }, (_, place) => daysAfter(today, place + 1 - daysKept));
  const top = days.reduce((most, each) => (each.bytes > most.bytes ? each : most));
  const total = days.reduce((sum, each) => sum + each.bytes, 0);
  const summary = `${size(total)} on ${counted(days.length, "day")}. The most was ${size(top.bytes)}, on ${top.day}.`;
  const across = (place) => `${(100 * place) / span.length}%`;

  function column(day, place) {
    if (!bytesOn.has(day)) return null;
    const height = Math.max(2, (HEIGHT * bytesOn.get(day)) / top.bytes);
    const box = { x: across(place + 0.12), width: across(0.76), y: BASE - height, height, rx: 2 };
    return el(
      day < periodStart ? "rect.quiet" : "rect.calm",
      box,
      el("title", `${day}: ${size(bytesOn.get(day))}`),
    );
  }

  function label(day, place) {
    const ago = span.length - 1 - place;
    if (ago % Math.ceil(span.length / LABELS)) return null;
    const x = across(place + 0.5);
    const at = ago
      ? { x, "text-anchor": place > 1 ? "middle" : "start" }
      : { x: "100%", "text-anchor": "end" };
    const tick = el("line", { x1: x, x2: x, y1: BASE, y2: BASE + 4 });
    return el("g", tick, el("text", { ...at, y: BASE + 18 }, ago ? day.slice(5) : "Today"));
  }

  const rule = (y) => el("line", { x1: 0, x2: "100%", y1: y, y2: y });
  const chart = el(
    "svg.chart",
    { role: "img", "aria-label": `Usage by day. ${summary}`, width: "100%", height: BASE + 22 },
    el("text", { x: 0, y: TOP - 6 }, size(top.bytes)),
    [rule(TOP), rule(BASE)],
    span.map(column),
    span.map(label),
  );
  const earlier = days[0].day < periodStart ? " Grey days are before this period." : "";
  const figures = facts(days.map(({ day, bytes }) => [day, size(bytes)]).reverse());
  return card(
    title,
    chart,
    note(summary + earlier),
    el("details", el("summary", "Each day's figure"), figures),
  );
}
