// The offers and their plans.

import { card, el, note, table } from "./dom.js";
import { allowanceText, limitText, optionsText, packText, scope } from "./rules.js";
import { radio, speedOfTier, speedTitle } from "./words.js";

export function cataloguePage(plans, version) {
  const offers = [...new Set(plans.map((plan) => plan.offer))];
  const cards = offers.map((offer) => offerCard(plans.filter((plan) => plan.offer === offer)));
  return { title: "Catalogue", content: [el("h1", "Catalogue"), ...cards, note(`Version ${version}.`)] };
}

const lines = (texts) => (texts.length ? texts.map((text) => el("div", text)) : "None");

function withOptions(text, rule) {
  const options = optionsText(rule);
  return options ? `${text} (${options})` : text;
}

function offerCard(plans) {
  const [{ title, illustrative, period_days: periodDays }] = plans;
  return card(
    [title, " ", illustrative && el("span.badge.warn", "Illustrative")],
    table(["Plan", "SIMs", "Allowances", "Then", "Options"], plans.map(planRow)),
    notesOn(plans, packLines),
    notesOn(plans, limitLines),
    periodDays && note(`A period is ${periodDays} days, counted from activation.`),
  );
}

/** Each line once, with its plans unless all have it. */
function notesOn(plans, linesOf) {
  const notes = [...new Set(plans.flatMap(linesOf))].map((line) => {
    const names = plans.filter((plan) => linesOf(plan).includes(line)).map((plan) => plan.name);
    return note(names.length < plans.length ? `${line}. On ${names.join(", ")}.` : `${line}.`);
  });
  return notes.length > 0 && el("div", notes);
}

const packLines = (plan) =>
  plan.buckets
    .filter((bucket) => bucket.pack)
    .map((pack) => withOptions(`Pack ${packText(pack, plan)}`, pack));

const limitLines = (plan) =>
  (plan.limits ?? []).map((limit) =>
    withOptions(`Limit ${limit.name}: ${limitText(limit, plan, limit.size)}`, limit),
  );

function planRow(plan) {
  return [
    el("strong", plan.name),
    1 + plan.additional_sims,
    lines(plan.buckets.filter((bucket) => !bucket.pack).map((each) => allowanceText(each, plan))),
    lines(floorLines(plan)),
    lines(Object.entries(plan.options).map(([name, on]) => (on ? `${name} (on)` : name))),
  ];
}

function floorLines(plan) {
  const floorOn = (rat) =>
    speedTitle({
      tier: plan.floor_blocks?.includes(rat) && "blocked",
      bps: plan.floors[rat],
      up_bps: plan.floor_uploads?.[rat],
    });
  const conditional = (floor) =>
    withOptions(`${speedTitle(speedOfTier(floor))} ${scope(floor, plan)}`, floor);
  const usual = floorOn("other");
  const unusual = Object.keys(plan.floors).filter((rat) => floorOn(rat) !== usual);
  return [
    ...(plan.other_floors ?? []).map(conditional),
    ...unusual.map((rat) => `${floorOn(rat)} on ${radio(rat)}`),
    usual,
  ];
}
