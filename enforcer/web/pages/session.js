// Who is signed in, and what their token allows. The service checks again whatever is sent.

import * as api from "./api.js";
import { el, note, update } from "./dom.js";

const ROLES = { read: "read only" };

let user = null;

export const maySend = (type) => user?.commands.includes(type);
export const isAdmin = () => user?.role === "admin";

/** With null, nobody is signed in. */
export function showUser(whoami, onSignOut) {
  user = whoami;
  const parts = user && [
    el("span", { title: "Signed in" }, el("bdi", user.name), ` (${ROLES[user.role] ?? user.role})`),
    api.hasToken() && el("button.link", { onclick: onSignOut }, "Sign out"),
  ];
  update(document.getElementById("user"), parts?.filter(Boolean) ?? []);
}

export function signInPage(onSignIn) {
  const refused = api.hasToken();
  api.forgetToken();
  const input = el("input", { id: "token", type: "password", autocomplete: "off", required: true });
  const onsubmit = (event) => {
    event.preventDefault();
    api.keepToken(input.value.trim());
    onSignIn();
  };
  const form = el(
    "form.card.sign-in",
    { onsubmit },
    el("h1", "Sign in"),
    refused
      ? el("p.banner.bad", { role: "alert" }, "That token is wrong, or no longer valid.")
      : el("p", "This console needs a token. Your administrator has one for you."),
    el("label", { for: "token" }, "Token"),
    input,
    el("button.primary", "Sign in"),
    note("It is kept until this tab closes."),
  );
  return { title: "Sign in", content: [form] };
}
