// Shows the page that the address names, and keeps it fresh.

import { accountAddress, accountPage, notFoundPage, simAddress, simPage } from "./account.js";
import * as api from "./api.js";
import { cataloguePage } from "./catalogue.js";
import { el, note, update } from "./dom.js";
import { healthPage, overviewPage } from "./overview.js";
import { useOperator } from "./words.js";

const REFRESH_MS = 2000;

const main = document.querySelector("main");
const [query, trouble, news, signOut] = ["query", "trouble", "news", "sign-out"].map((id) =>
  document.getElementById(id),
);

let catalogue = {};
let latest = 0; // an answer that comes after a newer one was asked for is dropped
let timer;

function route() {
  const [, kind = "", name = ""] = location.hash.match(/^#\/([^/]*)\/?(.*)$/) ?? [];
  try {
    return [kind, decodeURIComponent(name)];
  } catch {
    return [kind, name];
  }
}

async function loadPage(kind, name) {
  const overview = await api.overview();
  if (catalogue.version !== overview.catalog_version) {
    catalogue = { version: overview.catalog_version, plans: await api.plans() };
    useOperator(overview.operator);
  }
  if (kind === "sim") return simPage(name, catalogue.plans, overview.time_ms);
  if (kind === "account") return accountPage(name, catalogue.plans, overview.time_ms);
  if (kind === "search") return searchPage(name);
  if (kind === "catalogue") return cataloguePage(catalogue.plans, catalogue.version);
  return overviewPage(overview);
}

async function searchPage(text) {
  const [sim, account] = await Promise.all([api.status(text), api.account(text)]);
  if (!sim && !account) return notFoundPage(text);
  if (!sim) return { address: accountAddress(text) };
  if (!account || sim.account === account.account) return { address: simAddress(sim.subscriber) };
  const links = [
    el("p", el("a", { href: simAddress(sim.subscriber) }, `The SIM +${sim.subscriber}`)),
    el("p", el("a", { href: accountAddress(text) }, `The account ${text}`)),
  ];
  return { title: "Two matches", content: [el("h1", "Two matches"), el("div.card", links)] };
}

function showTokenForm() {
  const refused = api.hasToken();
  api.forgetToken();
  const input = el("input", { id: "token", type: "password", autocomplete: "off", required: true });
  const onsubmit = (event) => {
    event.preventDefault();
    api.keepToken(input.value.trim());
    show({ moved: true });
  };
  const form = el(
    "form.card.sign-in",
    { onsubmit },
    el("h1", "Sign in"),
    refused && el("p.banner.bad", { role: "alert" }, "The service refused that token."),
    el("label", { for: "token" }, "API token"),
    input,
    el("button.primary", "Sign in"),
    note("It is kept until this tab closes."),
  );
  main.replaceChildren(form);
  signOut.hidden = true;
  input.focus();
}

function draw({ title, content }, moved) {
  document.title = `${title} · Quota enforcer`;
  if (moved) main.replaceChildren();
  update(main, content.filter(Boolean));
  signOut.hidden = !api.hasToken();
  if (moved && document.activeElement !== query) main.focus({ preventScroll: true });
}

async function show({ moved = false } = {}) {
  clearTimeout(timer);
  const turn = ++latest;
  const [kind, name] = route();
  let page, failure;
  try {
    page = await loadPage(kind, name);
  } catch (error) {
    failure = error;
    if (failure.status === 503 && !kind) page = await healthPage().catch(() => null);
  }
  if (turn !== latest) return;
  const signedOut = failure?.status === 401;
  update(trouble, failure && !signedOut ? [new Text(`${failure.message}. Trying again…`)] : []);
  main.classList.toggle("stale", !page && !signedOut);
  if (signedOut) return showTokenForm();
  if (page?.address) return location.replace(page.address);
  if (page) draw(page, moved);
  else if (moved) main.replaceChildren(); // never one customer's page under another's address
  timer = setTimeout(refresh, REFRESH_MS);
}

function refresh() {
  if (document.hidden) timer = setTimeout(refresh, REFRESH_MS);
  else show();
}

function arrive() {
  news.textContent = "";
  document.querySelector("dialog").close();
  main.classList.add("stale");
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === (location.hash || "#/") ? "page" : null;
  }
  scrollTo(0, 0);
  show({ moved: true });
}

document.getElementById("search").onsubmit = (event) => {
  event.preventDefault();
  // Contact lists put invisible direction marks round a number.
  const text = query.value.replace(/[\u200e\u200f\u202a-\u202e]/g, "").trim();
  if (!text) return;
  query.blur();
  location.hash = `#/search/${encodeURIComponent(text)}`;
};

signOut.onclick = () => {
  api.forgetToken();
  main.replaceChildren();
  arrive();
};

addEventListener("keydown", (event) => {
  if (event.key === "/" && !event.target.matches("input") && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    query.focus();
    query.select();
  }
});

addEventListener("changed", (event) => {
  news.textContent = event.detail;
  show();
});

addEventListener("hashchange", arrive);
arrive();
