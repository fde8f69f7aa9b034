// Actions on an account's contract: its plan, options, discount and dates, and closing it.

import { closeAccount } from "./closing.js";
import { anyOf, choice, quantity, text, whole } from "./fields.js";
import { isAdmin } from "./session.js";
import { counted, size, unitsOf } from "./words.js";

const MOST_MONTHS = 1200;

export function contractActions({ account, plan, plans }) {
  const target = { account: account.account };
  const actions = [
    plan && changePlan(plan, plans),
    plan && changeOption(account, plan),
    isAdmin() && forcePlan(account, plans),
    setDiscount(),
    correctContract(account, plan),
    closeAccount(),
  ];
  return actions.filter(Boolean).map((action) => ({ ...action, target }));
}

function planChoice(plans) {
  const option = ({ name, buckets, additional_sims: more }) => {
    const first = buckets.find((each) => !each.pack && !each.rollover_of);
    const terms = [first?.size && size(first.size), more && counted(1 + more, "SIM")].filter(Boolean);
    return { label: terms.length ? `${name}: ${terms.join(", ")}` : name, value: name };
  };
  return choice("New plan", plans.map(option));
}

function changePlan(plan, plans) {
  const others = plans.filter((other) => other.offer === plan.offer && other !== plan);
  return (
    plan.plan_changes &&
    others.length > 0 && {
      type: "change_plan",
      title: "Change plan",
      verb: "Change the plan",
      remark: "These sizes are for the present period. The list above has those of a whole one.",
      form() {
        const chosen = planChoice(others);
        return { fields: [chosen], read: () => ({ plan: chosen.read() }) };
      },
    }
  );
}

function forcePlan(account, plans) {
  const others = plans.filter((other) => other.name !== account.plan);
  return (
    others.length > 0 && {
      type: "change_plan",
      title: "Move to any plan",
      verb: "Move the account",
      remark: "This passes over the offer's rules on changing plans.",
      form() {
        const options = [...new Set(others.map((each) => each.offer))].map((offer) => {
          const its = others.filter((each) => each.offer === offer);
          const plan = planChoice(its);
          return { label: its[0].title, fields: [plan], value: plan.read };
        });
        const chosen = choice("Offer", options);
        return { fields: [chosen], read: () => ({ plan: chosen.read(), force: true }) };
      },
    }
  );
}

function changeOption(account, plan) {
  const options = Object.entries(account.options)
    .filter(([option]) => !plan.fixed_options.includes(option))
    .map(([option, on]) => {
      // Ordering the present value withdraws a waiting order.
      const waiting = account.waiting_orders.some((order) => order.option === option);
      const enabled = waiting ? on : !on;
      const wanted = `${option} ${enabled ? "on" : "off"}`;
      return {
        label: waiting ? `Keep ${wanted}, and withdraw the order` : `Turn ${wanted}`,
        value: { option, enabled },
      };
    });
  return (
    options.length > 0 && {
      type: "set_option",
      title: "Change option",
      verb: "Order the change",
      form() {
        const chosen = choice("Option", options);
        return { fields: [chosen], read: chosen.read };
      },
    }
  );
}

function setDiscount() {
  return {
    type: "set_discount",
    title: "Set discount",
    verb: "Set the discount",
    remark:
      "Here a discount only sizes a roaming cap, from the next period or change of plan. It changes no invoice.",
    form() {
      const discount = quantity("Discount on the fee", unitsOf({ money: true }), { mayBeZero: true });
      return { fields: [discount], read: () => ({ discount: discount.read() }) };
    },
  };
}

function correctContract(account, plan) {
  return {
    type: "correct_account",
    title: "Correct contract",
    verb: "Correct it",
    remark: "This period is sized as if the account had been opened so. Its usage stays.",
    form() {
      const activated = text(`Activated (now ${account.activated})`, "Give a whole date.", {
        type: "date",
        required: false,
      });
      const cycleDay = !plan?.period_days && whole(`Cycle day (now ${account.cycle_day})`, 1, 31, false);
      const months = whole(`Contract months (now ${account.contract_months})`, 0, MOST_MONTHS, false);
      const read = () => ({
        activated: activated.read() || undefined,
        cycle_day: cycleDay ? cycleDay.read() : undefined,
        contract_months: months.read(),
      });
      return { fields: [anyOf("Fill in what is wrong.", [activated, cycleDay, months])], read };
    },
  };
}
