// An account's SIMs, the heaviest user first, each with its share of what they used together.

import { simLink } from "./addresses.js";
import { card, el, note, table, track } from "./dom.js";
import { size, speedBadge } from "./words.js";

export function poolCard({ subscribers, removed_sims_used_bytes: removed }, shownNumber, buttons) {
  const total = subscribers.reduce((sum, sim) => sum + sim.used_bytes, removed);

  function share(whose, bytes) {
    const part = total ? bytes / total : 0;
    const text = `${size(bytes)} (${Math.round(100 * part)}%)`;
    return el("div.share", text, track(`Share of ${whose}`, part, text, "calm"));
  }

  function row(sim) {
    const link = simLink(sim.subscriber);
    if (sim.subscriber === shownNumber) link.ariaCurrent = "page";
    const state = sim.suspended ? "suspended" : sim.sharing ? "sharing" : "not sharing";
    return [
      [link, note(`${sim.main ? "Main" : "Additional"}, ${state}`)],
      share(`+${sim.subscriber}`, sim.used_bytes),
      [speedBadge(sim), sim.override && note("By override")],
    ];
  }

  const rows = subscribers.toSorted((a, b) => b.used_bytes - a.used_bytes).map(row);
  if (removed) rows.push(["Removed SIMs", share("removed SIMs", removed), "–"]);
  const list = rows.length > 0 && el("div.pool", table(["SIM", "Used this period", "Speed"], rows));
  return card(
    "SIMs in the pool",
    subscribers.length === 0 && el("p", "This account has no SIMs."),
    list,
    buttons,
  );
}
