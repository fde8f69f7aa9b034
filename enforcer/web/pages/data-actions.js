// Actions on an account's data: goodwill, packs, and correcting what was charged.

import { bytes, choice, quantity } from "./fields.js";
import { capName, TOTALS } from "./period.js";
import { optionsHold, packText } from "./rules.js";
import { amount, size, unitsOf } from "./words.js";

export function dataActions({ account, status, sim, plan }) {
  const target = { account: account.account };
  const packs = plan?.buckets.filter((bucket) => bucket.pack) ?? [];
  const caveat = sim && !sim.sharing ? `+${sim.subscriber} does not share the pool, and gets none of it. ` : "";
  const forPool = (action) => action && { ...action, remark: caveat + action.remark };
  const actions = [
    forPool(giveData()),
    forPool(buyPack(account, plan, packs)),
    cancelPack(account, packs),
    correctUsage(status ?? account),
  ];
  return actions.filter(Boolean).map((action) => ({ ...action, target }));
}

function giveData() {
  return {
    type: "grant_data",
    title: "Give goodwill data",
    verb: "Give the data",
    remark: "It is free, is drawn first, works at home, and is lost when the period ends.",
    form() {
      const gift = bytes("Amount");
      return { fields: [gift], read: () => ({ bytes: gift.read() }) };
    },
  };
}

const packForm = (options) => () => {
  const pack = choice("Pack", options);
  return { fields: [pack], read: () => ({ pack: pack.read() }) };
};

function buyPack(account, plan, packs) {
  const onSale = packs.filter((pack) => !pack.automatic && optionsHold(pack, account.options));
  return (
    onSale.length > 0 && {
      type: "buy_pack",
      title: "Buy a pack",
      verb: "Buy the pack",
      remark: "This is a purchase. Its price is in the billing system, not in this catalogue.",
      form: packForm(onSale.map((pack) => ({ label: packText(pack, plan), value: pack.name }))),
    }
  );
}

function cancelPack(account, packs) {
  const isHeld = (bucket) =>
    packs.some((pack) => pack.name === bucket.name) && (bucket.size > 0 || bucket.lots?.length > 0);
  const held = account.period.buckets.filter(isHeld);
  const option = ({ name, size: whole, used }) => ({
    label: `${name}: ${size(used)} used of ${size(whole)}`,
    value: name,
  });
  return (
    held.length > 0 && {
      type: "cancel_pack",
      title: "Cancel a pack",
      verb: "Take the pack back",
      remark:
        "The latest purchase is taken back. What was drawn stays drawn, and any refund is made in billing.",
      form: packForm(held.map(option)),
    }
  );
}

/** Takes a status or an account. Only a status has a SIM's own limits. */
function correctUsage({ period: present, previous_period: previous, subscriber }) {
  const periods = [
    ["current", present],
    ["previous", previous],
  ];
  return {
    type: "adjust_usage",
    title: "Correct usage",
    verb: "Correct it",
    remark:
      "Only this figure is corrected. Traffic that also counts in a cap or limit needs a correction there too.",
    form() {
      const options = periods
        .filter(([, view]) => view)
        .map(([period, view]) => {
          const figure = figureChoice(view, subscriber);
          const label = `${period === "current" ? "This" : "The previous"} period, from ${view.first_day}`;
          return { label, fields: [figure], value: () => ({ period, ...figure.read() }) };
        });
      const which = options.length > 1 ? choice("Period", options) : options[0].fields[0];
      return { fields: [which], read: which.read };
    },
  };
}

function figureChoice(period, subscriber) {
  const figures = [
    ...[...period.buckets, ...(period.former_buckets ?? [])].map((bucket) => ({
      ...bucket,
      label: bucket.name,
    })),
    ...period.caps.map((cap) => ({ ...cap, label: capName(cap), subscriber })),
    ...Object.entries(TOTALS).map(([name, label]) => ({ name, label, used: period[name] })),
  ];
  const option = (figure) => {
    const change = changeChoice(figure);
    const label = `${figure.label}: ${amount(figure, figure.used)}`;
    const value = () => ({ bucket: figure.name, subscriber: figure.subscriber, bytes: change.read() });
    return { label, fields: [change], value };
  };
  return choice("What is wrong", figures.map(option));
}

function changeChoice(figure) {
  const [less, more] = [quantity("Amount", unitsOf(figure)), quantity("Amount", unitsOf(figure))];
  const options = [
    figure.used > 0 && { label: "Take all of it off", value: -figure.used },
    figure.used > 0 && { label: "Take some off", fields: [less], value: () => -less.read() },
    { label: "Add to it", fields: [more], value: more.read },
  ];
  return choice("Correction", options.filter(Boolean));
}
