// SIMs by download speed, a page at a time.

import { accountLink, address, pager, simLink } from "./addresses.js";
import * as api from "./api.js";
import { el, note, table } from "./dom.js";
import { count, fastestFirst, speedBadge, speedOfTier, speedTitle } from "./words.js";

const PAGE = 50;

export async function tierPage(place, { sims_by_tier: counts }) {
  const tier = place.name; // empty for all
  const { items, next, incomplete } = await api.sims(tier, PAGE, place.cursor);
  const row = (sim) => [
    simLink(sim.subscriber),
    accountLink(sim.account),
    sim.plan,
    speedBadge(speedOfTier(sim)),
  ];
  const list = items.length ? table(["SIM", "Account", "Plan", "Download"], items.map(row)) : note("None.");
  const title =
    { "": "All SIMs", limited: "Limited SIMs" }[tier] ?? `SIMs: ${speedTitle(speedOfTier({ tier }))}`;
  const page = el("div.card", list, pager(place, next));
  return { title, content: [el("h1", title), tabs(counts, tier), incomplete && incompleteBanner(), page] };
}

export const incompleteBanner = () =>
  el("p.banner.warn", "Accounts are still being indexed after an upgrade, so some may be missing here.");

function tabs(counts, shown) {
  const tab = (tier, label, sims) =>
    el(
      "a",
      { href: address("sims", tier), "aria-current": tier === shown && "page" },
      `${label} (${count(sims)})`,
    );
  const all = Object.values(counts).reduce((sum, sims) => sum + sims, 0);
  const each = fastestFirst(Object.keys(counts)).map((speed) =>
    tab(speed.tier, speedTitle(speed), counts[speed.tier]),
  );
  return el(
    "nav.tabs",
    { "aria-label": "Speeds" },
    tab("", "All", all),
    tab("limited", "Limited", all - (counts.unthrottled ?? 0)),
    each,
  );
}
