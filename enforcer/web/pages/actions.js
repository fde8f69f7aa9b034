// Buying a pack, changing a plan or an option, and setting a SIM's limit. Each asks first.
//
// A command's id is fixed when its dialog opens, so however often it is sent, it holds once.

import * as api from "./api.js";
import { el } from "./dom.js";
import { optionsHold, packText, sizeSetting } from "./rules.js";
import { size, unitsOf } from "./words.js";

const dialog = document.querySelector("dialog");

export function actionButtons(account, status, plan, plans) {
  const name = account.account;
  const ofAccount = { legend: ["For account ", el("bdi", name)], target: { account: name } };
  const ofSim = { legend: `For +${status?.subscriber}`, target: { subscriber: status?.subscriber } };
  const actions = [
    { title: "Buy a pack", verb: "Buy", choices: packChoices(account, plan), ...ofAccount },
    { title: "Change plan", verb: "Change", choices: planChoices(plan, plans), ...ofAccount },
    { title: "Change option", verb: "Change", choices: optionChoices(account, plan), ...ofAccount },
    { title: "Set a limit", verb: "Set", choices: limitChoices(status, plan), ...ofSim },
  ];
  const button = (action) => el("button", { onclick: once(() => ask(action)) }, action.title);
  return actions.filter(({ choices }) => choices.length).map(button);
}

/** The second click of a double click may land on whatever the first one uncovered. */
const once = (act) => (event) => (event.detail > 1 ? event.preventDefault() : act?.());

dialog.addEventListener("click", once());

function packChoices(account, plan) {
  return plan.buckets
    .filter((bucket) => bucket.pack && !bucket.automatic && optionsHold(bucket, account.options))
    .map((pack) => ({
      label: packText(pack, plan),
      command: { type: "buy_pack", pack: pack.name },
      done: `Bought ${pack.name}.`,
    }));
}

function planChoices(plan, plans) {
  return plans
    .filter((other) => plan.plan_changes && other.offer === plan.offer && other !== plan)
    .map(({ name, buckets }) => [name, buckets.find((each) => !each.pack && !each.rollover_of)])
    .map(([name, first]) => ({
      label: first?.size ? `${name}: ${size(first.size)}` : name,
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

function limitChoices(status, plan) {
  const listed = status?.period.caps.map((cap) => cap.name) ?? [];
  return (plan.limits ?? [])
    .filter((limit) => limit.per_sim && listed.includes(limit.name))
    .map((limit) => ({ label: limit.name, fields: () => limitFields(limit), read: readLimit(limit) }));
}

function limitFields(limit) {
  const units = Object.keys(unitsOf(limit));
  const number = el("input", {
    name: "number",
    "aria-label": "Size",
    inputmode: "decimal",
    autocomplete: "off",
    required: true,
    pattern: " *[0-9]{1,6}([.,][0-9]{1,2})? *", // a third decimal may be meant as thousands
    title: "A number such as 5 or 2.5",
  });
  const onchange = ({ target }) => (number.disabled = !units.includes(target.value));
  const kinds = [...units.map((unit) => [unit, unit]), ["off", "No limit"], ["default", "The plan's size"]];
  const options = kinds.map(([value, text]) => el("option", { value }, text));
  return [
    el("div.amount", number, el("select", { name: "unit", "aria-label": "Unit", onchange }, options)),
    el("label", el("input", { type: "checkbox", name: "thisPeriod" }), "Only until the period ends"),
  ];
}

const readLimit = (limit) => (form) => {
  const [unit, thisPeriod] = [form.get("unit"), form.has("thisPeriod")];
  const number = Number(form.get("number")?.replace(",", "."));
  const itsSize = form.has("number") ? Math.round(number * unitsOf(limit)[unit]) : unit;
  return {
    command: { type: "set_limit", limit: limit.name, size: itsSize, this_period: thisPeriod },
    done: `The limit ${limit.name} is ${sizeSetting(limit, itsSize, thisPeriod)}.`,
  };
};

/** A choice has its `command` and `done`, or else `fields` and a way to `read` those from them. */
function ask({ title, verb, choices, legend, target }) {
  // randomUUID is missing on a page served over plain HTTP.
  const nonce = crypto.getRandomValues(new Uint32Array(4)).join("-");
  const problem = el("p.banner.bad", { role: "alert" });
  const confirm = el("button.primary", verb);
  const cancel = el("button", { type: "button", onclick: once(() => dialog.close()) }, "Cancel");
  const fields = el("div.fields", choices[0].fields?.());
  const radio = (choice, value) => {
    const onchange = () => fields.replaceChildren(...(choice.fields?.() ?? []));
    const input = el("input", { type: "radio", name: "choice", value, checked: !value, onchange });
    return el("label", input, choice.label);
  };
  let [lastSent, changes] = [undefined, 0];

  async function onsubmit(event) {
    event.preventDefault();
    const form = new FormData(event.target);
    const place = form.get("choice");
    const { command, done } = choices[place].read?.(form) ?? choices[place];
    // A size typed after a failure is another command, and must not pass for a repeat.
    if (choices[place].read && JSON.stringify(command) !== lastSent) changes++;
    lastSent = JSON.stringify(command);
    confirm.disabled = cancel.disabled = true;
    try {
      await api.command({ ...command, ...target, id: `console-${nonce}-${place}-${changes}` });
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
      el("fieldset", el("legend", legend), choices.map(radio)),
      fields,
      problem,
      el("div.actions", cancel, confirm),
    ),
  );
  dialog.showModal();
}
