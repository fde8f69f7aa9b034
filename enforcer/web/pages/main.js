// Shows the page that the address names, and keeps it fresh.

import { accountPage, simPage } from "./account.js";
import { address, route } from "./addresses.js";
import * as api from "./api.js";
import { cataloguePage } from "./catalogue.js";
import { forgetClosing } from "./closing.js";
import { el, note, update } from "./dom.js";
import { healthPage, overviewPage } from "./overview.js";
import { refusedPage } from "./refused.js";
import { searchPage } from "./search.js";
import { showUser, signInPage } from "./session.js";
import { planPage, tierPage } from "./tiers.js";
import { useOperator } from "./words.js";

const REFRESH_MS = 2000;
const SHADOW = "Shadow mode: usage is counted, but no speed or notice is sent.";

// Each takes the route, the overview and the plans, and gives `title` and `content`, or an `address`.
const PAGES = new Map([
  ["sim", simPage],
  ["account", accountPage],
  ["search", searchPage],
  ["sims", tierPage],
  ["plan", planPage],
  ["refused", refusedPage],
  ["catalogue", (_, overview, plans) => cataloguePage(plans, overview.catalog_version)],
]);

const main = document.querySelector("main");
const dialog = document.querySelector("dialog");
const [query, trouble, news] = ["query", "trouble", "news"].map((id) => document.getElementById(id));

let catalogue = {};
let latest = 0; // an answer that comes after a newer one was asked for is dropped
let timer;

async function loadPage(place, turn) {
  const user = await api.whoami();
  if (turn === latest) showUser(user, signOut);
  const overview = await api.overview();
  if (catalogue.version !== overview.catalog_version) {
    catalogue = { version: overview.catalog_version, plans: await api.plans() };
    useOperator(overview.operator);
  }
  const page = await (PAGES.get(place.kind)?.(place, overview, catalogue.plans) ?? overviewPage(overview));
  if (overview.shadow) page.content?.unshift(el("p.banner.warn", { id: "shadow" }, SHADOW));
  return page;
}

/** A link may be mistyped or cut short, and trying again does not mend that. */
function wrongAddressPage({ message }) {
  const why = el("div.card", el("p", "This address is wrong or incomplete."), note(message));
  return { title: "Not found", content: [el("h1", "Not found"), why] };
}

function draw({ title, content }, moved) {
  document.title = `${title} · Quota enforcer`;
  if (moved) main.replaceChildren();
  update(main, content.filter(Boolean));
  if (moved && document.activeElement !== query) main.focus({ preventScroll: true });
}

/** The message comes with the page that bears it out. */
async function show({ moved = false, message } = {}) {
  clearTimeout(timer);
  const turn = ++latest;
  const [place, hash] = [route(), location.hash];
  let page, failure;
  try {
    page = await loadPage(place, turn);
  } catch (error) {
    failure = error;
    if (failure.status === 400) [page, failure] = [wrongAddressPage(failure), null];
    else if (failure.status === 503 && !place.kind) page = await healthPage().catch(() => null);
  }
  if (message && hash === location.hash) news.textContent = message;
  if (turn !== latest) return;
  const signedOut = failure?.status === 401;
  update(trouble, failure && !signedOut ? [new Text(`${failure.message}. Trying again…`)] : []);
  main.classList.toggle("stale", !page && !signedOut);
  if (signedOut) return askForToken(message);
  if (page?.address) return location.replace(page.address);
  if (page) draw(page, moved);
  else if (moved) main.replaceChildren(); // never one customer's page under another's address
  timer = setTimeout(refresh, REFRESH_MS);
}

function refresh() {
  if (document.hidden) timer = setTimeout(refresh, REFRESH_MS);
  else show();
}

function askForToken(message = "") {
  news.textContent = message; // older news would pass for the outcome of the dialog that closes here
  dialog.close();
  showUser(null);
  draw(signInPage(arrive), true);
  document.getElementById("token").focus();
}

function signOut() {
  api.forgetToken();
  forgetClosing();
  query.value = "";
  main.replaceChildren();
  arrive();
}

function arrive(message) {
  news.textContent = "";
  dialog.close();
  main.classList.add("stale");
  for (const link of document.querySelectorAll("header nav a")) {
    link.ariaCurrent = link.hash === (location.hash.split("?")[0] || "#/") ? "page" : null;
  }
  scrollTo(0, 0);
  show({ moved: true, message });
}

document.getElementById("search").onsubmit = (event) => {
  event.preventDefault();
  const text = query.value;
  if (!text) return;
  query.blur();
  location.hash = address("search", text.trim() || text);
};

addEventListener("keydown", (event) => {
  const typing = event.target.matches("input, textarea") || dialog.open;
  if (event.key === "/" && !typing && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    query.focus();
    query.select();
  }
});

addEventListener("changed", ({ detail: { message, address: next } }) => {
  if (next) {
    history.replaceState(null, "", next); // the page that it replaces is gone
    return arrive(message);
  }
  news.textContent = "";
  show({ message });
});

addEventListener("hashchange", () => arrive());
arrive();
