// Actions on a SIM: its speed and limits, its names, and its place in the account.

import { address } from "./addresses.js";
import { choice, phoneNumber, quantity, text } from "./fields.js";
import { aliasParts, dayOf, endOfDay, unitsOf } from "./words.js";

const HOUR_MS = 3600000;
const NO_BLOCK = "This does not stop its data. For that, as for a lost SIM, use “Exempt or block”.";

export function simActions(shown) {
  const { account, status, sim } = shown;
  const actions = [
    overrideSpeed(shown),
    status.override && endOverride(),
    setLimit(shown),
    sim.suspended
      ? { type: "resume_subscriber", title: "Resume", verb: "Resume the SIM" }
      : { type: "suspend_subscriber", title: "Suspend", verb: "Suspend the SIM", remark: NO_BLOCK },
    changeNumber(),
    addAlias(),
    sim.aliases.length > 0 && removeAlias(sim),
    removeSim(account),
  ];
  return actions.filter(Boolean).map((action) => ({ ...action, target: { subscriber: sim.subscriber } }));
}

function overrideSpeed({ status, nowMs }) {
  return {
    type: "set_override",
    title: "Exempt or block",
    verb: "Set the override",
    remark: "Usage is still counted and charged as before.",
    form() {
      const rate = quantity("Speed", { "Mb/s": 1000, "kb/s": 1 });
      const speed = choice("Speed, whatever the quota", [
        { label: "Full speed: exempt it from slowing", value: "full" },
        { label: "A fixed speed", fields: [rate], value: () => `${rate.read()} kb/s` },
        { label: "Blocked", value: "blocked" },
      ]);
      const day = text("Last day", "Give a day from today on.", {
        type: "date",
        min: dayOf(nowMs),
        max: "9998-12-31",
      });
      const until = choice("How long", [
        { label: "24 hours", value: new Date(nowMs + 24 * HOUR_MS).toISOString() },
        {
          label: `To the end of this period, ${status.period.last_day}`,
          value: endOfDay(status.period.last_day),
        },
        { label: "To the end of another day", fields: [day], value: () => endOfDay(day.read()) },
        { label: "Until someone ends it", value: undefined },
      ]);
      return { fields: [speed, until], read: () => ({ speed: speed.read(), until: until.read() }) };
    },
  };
}

function endOverride() {
  return {
    type: "set_override",
    title: "End override",
    verb: "End the override",
    form: () => ({ read: () => ({ speed: null }) }),
  };
}

function setLimit({ status, plan }) {
  const listed = status.period.caps.map((cap) => cap.name);
  const limits = (plan?.limits ?? []).filter((limit) => limit.per_sim && listed.includes(limit.name));
  const option = (limit) => {
    const typed = quantity("Size", unitsOf(limit), { mayBeZero: true });
    const size = choice("New size", [
      { label: "Another size", fields: [typed], value: typed.read },
      { label: "No limit", value: "off" },
      { label: "The plan's size", value: "default" },
    ]);
    return { label: limit.name, fields: [size], value: () => ({ limit: limit.name, size: size.read() }) };
  };
  return (
    limits.length > 0 && {
      type: "set_limit",
      title: "Set a limit",
      verb: "Set the limit",
      form() {
        const limit = choice("Limit", limits.map(option));
        const thisPeriod = choice("How long", [
          { label: `To the end of this period, ${status.period.last_day}`, value: true },
          { label: "From now on", value: false },
        ]);
        return {
          fields: [limit, thisPeriod],
          read: () => ({ ...limit.read(), this_period: thisPeriod.read() }),
        };
      },
    }
  );
}

const numberForm = (label, field) => () => {
  const number = phoneNumber(label);
  return { fields: [number], read: () => ({ [field]: number.read() }) };
};

function changeNumber() {
  return {
    type: "port_number",
    title: "Change number",
    verb: "Change the number",
    form: numberForm("New number", "to"),
    next: ({ command }) => address("sim", command.to),
  };
}

function addAlias() {
  return {
    type: "add_alias",
    title: "Add IMSI or user name",
    verb: "Add it",
    form() {
      const imsi = text("IMSI", "Type the IMSI: 6 to 15 digits.", {
        inputmode: "numeric",
        pattern: " *[0-9]{6,15} *",
      });
      const userName = text("User name", "Type the user name.");
      const alias = choice("Kind of name", [
        { label: "An IMSI", fields: [imsi], value: () => ({ imsi: imsi.read() }) },
        { label: "A user name", fields: [userName], value: () => ({ user_name: userName.read() }) },
      ]);
      return { fields: [alias], read: alias.read };
    },
  };
}

function removeAlias(sim) {
  const option = ({ kind, value, label }) => ({ label: `${label} ${value}`, value: { [kind]: value } });
  return {
    type: "remove_alias",
    title: "Remove IMSI or user name",
    verb: "Remove it",
    form() {
      const alias = choice("Name", sim.aliases.map(aliasParts).map(option));
      return { fields: [alias], read: alias.read };
    },
  };
}

function removeSim(account) {
  return {
    type: "remove_subscriber",
    title: "Remove SIM",
    verb: "Remove the SIM",
    remark: "To erase the number afterwards, search for it.",
    next: () => address("account", account.account),
  };
}

export function addSim({ account }) {
  const target = { account: account.account };
  return {
    type: "add_subscriber",
    title: "Add a SIM",
    verb: "Add the SIM",
    target,
    form: numberForm("Number", "subscriber"),
  };
}

export function eraseNumber(subscriber) {
  return {
    type: "erase_subscriber",
    title: "Erase this number",
    verb: "Erase it",
    target: { subscriber },
    final: true,
  };
}
