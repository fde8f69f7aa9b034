// A dialog's fields. Each starts empty, and has `read()` for its value.
// An input's `data-hint` says what is wanted while it is empty or wrong.

import { el } from "./dom.js";
import { unitsOf } from "./words.js";

const DECIMAL = " *[0-9]{1,6}([.,][0-9]{1,2})? *"; // a third decimal may be meant as thousands
const NOT_ZERO = "(?=.*[1-9])";

let groups = 0;

const readable = (element, read) => Object.assign(element, { read });

/**
 * An option has a `label`, and a `value` or a function that gives it. Its own `fields` show while it is chosen.
 */
export function choice(legend, options, look = "") {
  const name = `choice-${++groups}`;
  const rows = options.map(({ label, fields }) => {
    const radio = el("input", {
      type: "radio",
      name,
      required: true,
      "data-hint": `Choose above: ${legend.toLowerCase()}.`,
    });
    const more = fields && el("fieldset.fields.more", { disabled: true }, fields);
    return { radio, more, element: el("div", el("label.option", radio, el("span", label)), more) };
  });
  const oninput = () => rows.forEach(({ radio, more }) => more && (more.disabled = !radio.checked));
  const list = el(
    `div.options.${look}`,
    rows.map((row) => row.element),
  );
  return readable(el("fieldset", { oninput }, el("legend", legend), list), () => {
    const { value } = options[rows.findIndex((row) => row.radio.checked)];
    return typeof value === "function" ? value() : value;
  });
}

export function text(label, hint, attributes = {}) {
  const input = el("input", { autocomplete: "off", required: true, "data-hint": hint, ...attributes });
  return readable(el("label.field", el("span", label), input), () => input.value.trim());
}

export function whole(label, least, most, required = true) {
  const hint = `${label}: type a whole number from ${least} to ${most}.`;
  const field = text(label, hint, { type: "number", min: least, max: most, required });
  const read = field.read;
  return readable(field, () => (read() === "" ? undefined : Number(read())));
}

/** A number and its unit, read as a whole number of the smallest unit. */
export function quantity(label, units, { mayBeZero = false } = {}) {
  const names = Object.keys(units);
  const title = names.length > 1 ? label : `${label}, in ${names[0]}`;
  const [kind, pattern] = mayBeZero ? ["number", DECIMAL] : ["number above zero,", NOT_ZERO + DECIMAL];
  const hint = `${label}: type a ${kind} such as 5 or 2.5, with at most two decimals.`;
  const number = text(title, hint, { inputmode: "decimal", pattern });
  const unit =
    names.length > 1 &&
    choice(
      "Unit",
      names.map((name) => ({ label: name, value: name })),
      "inline",
    );
  const read = () =>
    Math.round(Number(number.read().replace(",", ".")) * units[unit ? unit.read() : names[0]]);
  return readable(el("div.quantity", number, unit), read);
}

export const bytes = (label) => quantity(label, unitsOf({}));

export const phoneNumber = (label) => text(label, "Type the number.", { type: "tel" });

/** Optional fields, of which at least one must be filled in. */
export function anyOf(hint, fields) {
  const group = el("div.fields", fields);
  const inputs = [...group.querySelectorAll("input")];
  const ownHint = inputs[0].dataset.hint;
  group.oninput = () => {
    const empty = inputs.every((input) => !input.value && !input.validity.badInput);
    inputs[0].setCustomValidity(empty ? hint : "");
    inputs[0].dataset.hint = empty ? hint : ownHint;
  };
  group.oninput();
  return group;
}
