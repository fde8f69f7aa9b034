// The dialog that asks before any change, and says what the change will do.
//
// - Its button works only while what it says will happen is about the fields as they stand.
// - The button asks again, and sends nothing if the account has changed behind the dialog.
// - Enter in a field does nothing, and the focus never lands on the button by itself.
// - After a try that may have held, the fields are locked: the next try must be the same one.

import { el, note } from "./dom.js";
import { capital } from "./words.js";

const TYPING_MS = 200;
const OVERTAKEN = "The account has changed meanwhile, so nothing was sent. Read what will happen now.";

const dialog = document.querySelector("dialog");

/** The second click of a double click may land on whatever the first one uncovered. */
const once = (act) => (event) => (event.detail > 1 ? event.preventDefault() : act());

dialog.addEventListener("click", (event) => event.detail > 1 && event.preventDefault());

export const dialogButton = (label, open) => el("button", { onclick: once(open) }, label);

/**
 * `foresee()` gives `lines` that say what will happen, and their `basis`: a text that differs once they no
 * longer hold. Or it fails with the reason why nothing can happen.
 * `act()` gives the `message` to show, and the `address` to go to if this page will be gone.
 * The `extras` are fields that do not change what will happen. What is `final` must be ticked for.
 */
export function ask({ title, subject, verb, fields = [], extras = [], final, foresee, act }) {
  const heading = el("h2", { id: "question", tabindex: -1, autofocus: true }, title);
  const questions = el("fieldset.fields", { oninput: fieldsChanged }, fields);
  const outcome = el("div", { id: "outcome", "aria-live": "polite" });
  const tick = final && el("input", { type: "checkbox", onchange: settle });
  const rest = el(
    "fieldset.fields",
    extras,
    tick && el("label.tick", tick, "I know that this cannot be undone"),
  );
  const problem = el("p.banner.bad", { role: "alert", tabindex: -1 });
  const confirm = el(
    `button.primary.${final ? "bad" : "calm"}`,
    { type: "button", onclick: once(send) },
    verb,
  );
  const cancel = el("button", { type: "button", onclick: once(() => dialog.close()) }, "Cancel");
  const form = el(
    "form",
    { onsubmit: (event) => event.preventDefault() },
    el("div", heading, subject && note(subject)),
    questions,
    el("section.outcome", el("h3", "What will happen"), outcome),
    rest,
    problem,
    el("div.actions", cancel, confirm),
  );
  let [turn, foreseen, sending, mayHaveHeld] = [0, null, false, false];

  function settle() {
    confirm.disabled = sending || !foreseen || (final && !tick.checked);
    cancel.disabled = sending;
    questions.disabled = rest.disabled = sending || mayHaveHeld;
  }

  function fieldsChanged(event) {
    const its = ++turn;
    foreseen = null;
    problem.textContent = "";
    settle();
    const lacking = questions.querySelector("input:invalid");
    outcome.replaceChildren(note(lacking ? lacking.dataset.hint : "Working it out…"));
    if (!lacking) setTimeout(() => its === turn && look(its), event?.inputType ? TYPING_MS : 0);
  }

  async function look(its) {
    let answer, failure;
    try {
      answer = await foresee();
    } catch (error) {
      failure = error;
    }
    if (its !== turn) return;
    foreseen = answer;
    settle();
    if (answer)
      return outcome.replaceChildren(
        el(
          "ul",
          answer.lines.map((line) => el("li", line)),
        ),
      );
    const again =
      isPassing(failure) && el("button", { type: "button", onclick: () => fieldsChanged() }, "Try again");
    outcome.replaceChildren(el("p.refusal", `This cannot be done: ${failure.message}.`), again || "");
  }

  async function send() {
    sending = true;
    problem.textContent = "";
    settle();
    // After a try that may have held, the change may be that try's own.
    if (!mayHaveHeld) {
      const { basis } = foreseen;
      await look(++turn);
      if (!foreseen) return stop("Nothing was sent.");
      if (foreseen.basis !== basis) return stop(OVERTAKEN);
    }
    try {
      const detail = await act();
      if (form.isConnected) dialog.close();
      dispatchEvent(new CustomEvent("changed", { detail }));
    } catch (failure) {
      mayHaveHeld ||= isPassing(failure);
      stop(`${capital(failure.message)}. ${advice(failure)}`);
    }
  }

  function stop(why) {
    problem.textContent = why;
    sending = false;
    settle();
    open(); // Escape must not hide a failure
    problem.focus();
  }

  function advice(failure) {
    if (isPassing(failure)) return `It may have gone through. “${verb}” again is safe: it counts once.`;
    return mayHaveHeld
      ? "The earlier try may have gone through: cancel, and look at the page."
      : "Nothing was changed.";
  }

  function open() {
    if (!form.isConnected) dialog.replaceChildren(form);
    if (!dialog.open) dialog.showModal();
  }

  fieldsChanged();
  open();
}

const isPassing = ({ status }) => status === 0 || status >= 500;
