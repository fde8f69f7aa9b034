// Buying a pack, and changing a plan or an option. Each asks first.
//
// A command's id is fixed when its dialog opens, so however often it is sent, it holds once.

import * as api from "./api.js";
import { el } from "./dom.js";
import { size } from "./words.js";

const dialog = document.querySelector("dialog");

export function actionButtons(account, plans) {
  const plan = plans.find((each) => each.name === account.plan);
  if (!plan) return [];
  const actions = [
    ["Buy a pack", "Buy", packChoices(plan)],
    ["Change plan", "Change", planChoices(plan, plans)],
    ["Change option", "Change", optionChoices(account, plan)],
  ];
  const button = ([title, verb, choices]) =>
    el("button", { onclick: once(() => ask(account.account, title, verb, choices)) }, title);
  return actions.filter(([, , choices]) => choices.length).map(button);
}

/** The second click of a double click may land on whatever the first one uncovered. */
const once = (act) => (event) => (event.detail > 1 ? event.preventDefault() : act?.());

dialog.addEventListener("click", once());

function packChoices(plan) {
  return plan.buckets
    .filter((bucket) => bucket.pack)
    .map((pack) => ({
      label: `${pack.name}: ${size(pack.size)} until the period ends`,
      command: { type: "buy_pack", pack: pack.name },
      done: `Bought ${pack.name}.`,
    }));
}

function planChoices(plan, plans) {
  return plans
    .filter((other) => plan.plan_changes && other.offer === plan.offer && other !== plan)
    .map(({ name, buckets: [first] }) => ({
      label: first ? `${name}: ${size(first.size)}` : name,
      command: { type: "change_plan", plan: name },
      done: `The plan is now ${name}.`,
    }));
}

function optionChoices(account, plan) {
  return Object.entries(account.options)
    .filter(([option]) => !plan.fixed_options.includes(option))
    .map(([option, on]) => {
      // Ordering the present value withdraws a waiting order.
      const waiting = account.waiting_orders.some((order) => order.option === option);
      const enabled = waiting ? on : !on;
      const wanted = `${option} ${enabled ? "on" : "off"}`;
      return {
        label: waiting ? `Keep ${wanted}, and withdraw the order` : `Turn ${wanted}`,
        command: { type: "set_option", option, enabled },
        done: `Ordered ${wanted}.`,
      };
    });
}

function ask(account, title, verb, choices) {
  // randomUUID is missing on a page served over plain HTTP.
  const nonce = crypto.getRandomValues(new Uint32Array(4)).join("-");
  const problem = el("p.banner.bad", { role: "alert" });
  const confirm = el("button.primary", verb);
  const cancel = el("button", { type: "button", onclick: once(() => dialog.close()) }, "Cancel");
  const radio = ({ label }, value) =>
    el("label", el("input", { type: "radio", name: "choice", value, checked: !value }), label);

  async function onsubmit(event) {
    event.preventDefault();
    const place = new FormData(event.target).get("choice");
    const { command, done } = choices[place];
    confirm.disabled = cancel.disabled = true;
    try {
      await api.command({ ...command, account, id: `console-${nonce}-${place}` });
      dialog.close();
      dispatchEvent(new CustomEvent("changed", { detail: done }));
    } catch (failure) {
      const unsure = failure.status === 0 || failure.status >= 500;
      const advice = unsure ? ` It may have held. “${verb}” again is safe: it counts once.` : "";
      problem.textContent = `${failure.message}.${advice}`;
      confirm.disabled = cancel.disabled = false;
      if (!dialog.open) dialog.showModal(); // Escape must not hide a failure
      confirm.focus();
    }
  }

  dialog.replaceChildren(
    el(
      "form",
      { onsubmit },
      el("h2", { id: "question" }, `${title}?`),
      el("fieldset", el("legend", "For account ", el("bdi", account)), choices.map(radio)),
      problem,
      el("div.actions", cancel, confirm),
    ),
  );
  dialog.showModal();
}
