// SIMs by download speed or by plan, a page at a time.

import { accountLink, address, pager, simLink } from "./addresses.js";
import * as api from "./api.js";
import { el, note, table } from "./dom.js";
import { count, fastestFirst, speedBadge, speedOfTier, speedTitle } from "./words.js";

const PAGE = 50;
const MOST_REQUESTS = 40;

export async function tierPage(place, { sims_by_tier: counts }) {
  const tier = place.name; // empty for all
  const title =
    { "": "All SIMs", limited: "Limited SIMs" }[tier] ?? `SIMs: ${speedTitle(speedOfTier({ tier }))}`;
  return { title, content: [el("h1", title), tabs(counts, tier), ...(await list(place, { tier }))] };
}

export async function planPage(place) {
  const title = `SIMs on ${place.name}`;
  return { title, content: [el("h1", title), ...(await list(place, { plan: place.name }))] };
}

/** Where few SIMs fit, the service ends its pages short, so one of ours may take several. */
async function list(place, filter) {
  const sims = [];
  let page = { next: place.cursor };
  for (let asked = 0; asked === 0 || (page.next && sims.length < PAGE && asked < MOST_REQUESTS); asked++) {
    page = await api.sims(filter, PAGE - sims.length, page.next);
    sims.push(...page.items);
  }
  const row = (sim) => [
    simLink(sim.subscriber),
    accountLink(sim.account),
    sim.plan,
    speedBadge(speedOfTier(sim)),
  ];
  const none = note(page.next ? "None so far. The next page looks further." : "None.");
  const rows = sims.length ? table(["SIM", "Account", "Plan", "Download"], sims.map(row)) : none;
  return [page.incomplete && incompleteBanner(), el("div.card", rows, pager(place, page.next))];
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
