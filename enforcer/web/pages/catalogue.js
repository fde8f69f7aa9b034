// The offers and their plans.

import { card, el, note, table } from "./dom.js";
import { radio, size, speed } from "./words.js";

export function cataloguePage(plans, version) {
  const offers = [...new Set(plans.map((plan) => plan.offer))];
  const cards = offers.map((offer) => offerCard(plans.filter((plan) => plan.offer === offer)));
  return { title: "Catalogue", content: [el("h1", "Catalogue"), ...cards, note(`Version ${version}.`)] };
}

function offerCard(plans) {
  const [{ title, illustrative, buckets }] = plans;
  const packs = buckets.filter((bucket) => bucket.pack).map((pack) => allowance(pack, plans[0]));
  return card(
    [title, " ", illustrative && el("span.badge.warn", "Illustrative")],
    table(["Plan", "SIMs", "Allowances", "Then", "Options"], plans.map(planRow)),
    packs.length > 0 && note(`Packs: ${packs.join("; ")}.`),
  );
}

function planRow(plan) {
  const lines = (texts) => (texts.length ? texts.map((text) => el("div", text)) : "None");
  const usual = plan.floors.other;
  const floors = Object.entries(plan.floors)
    .filter(([, bps]) => bps !== usual)
    .map(([rat, bps]) => `${speed(bps)} on ${radio(rat)}`);
  return [
    el("strong", plan.name),
    1 + plan.additional_sims,
    lines(plan.buckets.filter((bucket) => !bucket.pack).map((bucket) => allowance(bucket, plan))),
    lines([...floors, speed(usual)]),
    lines(Object.entries(plan.options).map(([name, on]) => (on ? `${name} (on)` : name))),
  ];
}

function allowance(bucket, plan) {
  const onEveryRadio = bucket.rats.length === Object.keys(plan.floors).length;
  const parts = [
    `${bucket.name} ${size(bucket.size)}`,
    bucket.bps && `at ${speed(bucket.bps)}`,
    !onEveryRadio && `on ${bucket.rats.map(radio).join(", ")}`,
    bucket.option && `with ${bucket.option}`,
    bucket.contract_months && `once in ${bucket.contract_months} months`,
  ];
  return parts.filter(Boolean).join(" ");
}
