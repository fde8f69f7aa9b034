// Turns actions into buttons, and sends the command of one that is confirmed.
//
// An action has its command's `type`, a `title`, a `verb` for the button that confirms, and perhaps:
//   form()    gives the dialog's `fields`, and `read()` for the command's
//   target    the `account` or `subscriber` that the command names
//   remark    a line to add to what will happen
//   final     if it cannot be undone
//   next()    takes the preview and the answer, and gives the address to go to

import { accountName } from "./addresses.js";
import * as api from "./api.js";
import { commandText } from "./commands.js";
import { basisOf, consequences } from "./consequences.js";
import { ask, dialogButton } from "./dialog.js";
import { el } from "./dom.js";
import { text } from "./fields.js";
import { maySend } from "./session.js";
import { capital } from "./words.js";

const NOTE_CHARACTERS = 500;

/** Leaves out what the token does not allow. Gives null if that is all of them. */
export function actionButtons(actions, shown = {}) {
  const allowed = actions.filter((action) => action && maySend(action.type));
  const buttons = allowed.map((action) => dialogButton(action.title, () => open(action, shown)));
  return buttons.length > 0 ? el("div.actions", buttons) : null;
}

function open({ type, target, form, remark, next, ...wording }, { plan, account }) {
  // One id for the dialog, so however often its command is sent, it holds once.
  // randomUUID is missing on a page served over plain HTTP.
  const id = `console-${crypto.getRandomValues(new Uint32Array(4)).join("-")}`;
  const { fields, read } = form?.() ?? {};
  const note = text("Note for the history (optional)", "", {
    name: "note",
    required: false,
    maxlength: NOTE_CHARACTERS,
  });
  const command = () => ({ type, ...target, ...read?.(), id });
  let preview;
  ask({
    ...wording,
    subject: target.account
      ? ["Account ", accountName(target.account)]
      : target.subscriber.replace(/^\d{11,}$/, "+$&"),
    fields,
    extras: [note],
    async foresee() {
      const asked = JSON.stringify(command());
      const answer = await api.preview(command());
      if (account && answer.before.account.account !== account.account)
        throw new api.Failure(409, "The number has moved to another account");
      if (asked === JSON.stringify(command())) preview = answer;
      return { lines: consequences(answer, remark), basis: basisOf(answer) };
    },
    async act() {
      const answer = await api.command({ ...command(), note: note.read() || undefined });
      const caveat = answer.message ? ` ${capital(answer.message)}.` : "";
      return { message: `${commandText(preview.command, plan)}.${caveat}`, address: next?.(preview, answer) };
    },
  });
}
