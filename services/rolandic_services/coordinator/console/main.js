// Routes to a page, feeds it the live stream, and says when that stream has gone quiet.

import { change, read, showProblem, toLogin } from "./api.js";
import { html, refill, setText } from "./dom.js";
import { latencyPage } from "./latency.js";
import { participantsPage, reportsPage, sessionsPage, studyPage } from "./lists.js";
import { modelsPage } from "./models.js";
import { sessionPage } from "./session.js";
import { sitesPage } from "./sites.js";

const PAGES = new Map(Object.entries({
  "": sitesPage, latency: latencyPage, models: modelsPage, sessions: sessionsPage,
  participants: participantsPage, reports: reportsPage, study: studyPage,
}));
const STALE_MS = 2500;
const REFRESH_MS = 1500;

const element = (id) => document.getElementById(id);
const links = [...document.querySelectorAll("nav a")];
let page = null;
let source = null;
let watched = null;
let heardAt = null;
let refreshing = null;

// The style sheet hides the controls that a role lacks. The coordinator refuses them anyway.
async function identify() {
  const me = await read("me");
  if (!me) return;
  document.body.dataset.role = me.role;
  element("account").hidden = me.name === null;
  setText(element("me"), `${me.name} · ${me.site ? `operator of ${me.site}` : me.role}`);
}

// A page is { node, live(overview, frames), refresh() }; it may ask for one site's frames.
function watch(site) {
  if (site === watched && source.readyState !== EventSource.CLOSED) return;
  watched = site;
  source?.close();
  source = new EventSource(`api/live?site=${encodeURIComponent(site)}`);
  // A stream ends with its login, and the next may be another user's.
  source.onopen = source.onerror = identify;
  source.onmessage = (event) => {
    const { overview, frames } = JSON.parse(event.data);
    heardAt = Date.now();
    setText(element("study"), overview.study ? `${overview.study} · version ${overview.study_version}` : "No study loaded");
    showAlerts(overview.alerts);
    page.live?.(overview, frames);
    showFreshness();
  };
}

function showAlerts(alerts) {
  element("alerts").hidden = !alerts.length;
  refill(element("alerts"), alerts, () => alerts.map((alert) =>
    html("li", { class: "message" }, `${alert.text} `, html("span", { class: "dim" }, alert.remedy))));
}

function showFreshness() {
  const since = heardAt ?? performance.timeOrigin;
  const stale = Date.now() - since > STALE_MS;
  document.body.classList.toggle("stale", stale);
  element("stale").hidden = !stale;
  setText(element("pulse"), stale ? "▲ Stale" : heardAt ? "● Live" : "Connecting");
  const time = new Date(since).toLocaleTimeString();
  setText(element("stale"), stale ? `No word from the coordinator since ${time}. What you see is out of date.` : "");
}

// One at a time, so that a slow coordinator is not buried in requests.
async function refresh() {
  if (refreshing === page) return;
  const own = (refreshing = page);
  try {
    await own.refresh?.();
  } finally {
    if (refreshing === own) refreshing = null;
  }
}

function route() {
  const [asked = "", id] = location.hash.replace(/^#\/?/, "").split("/");
  const name = PAGES.has(asked) ? asked : "";
  page = name === "sessions" && /^\d+$/.test(id) ? sessionPage(Number(id), watch) : PAGES.get(name)();
  element("page").replaceChildren(page.node);
  const current = links.find((link) => link.hash === `#/${name}`);
  for (const link of links) link.ariaCurrent = link === current ? "page" : null;
  document.title = `${current.textContent} · Rolandic`;
  showProblem("");
  watch("");
  refresh();
}

addEventListener("keydown", (event) => {
  const busy = event.target.closest("input, select") || document.querySelector("dialog[open]");
  if (busy || event.ctrlKey || event.metaKey || event.altKey) return;
  links.find((link) => link.getAttribute("aria-keyshortcuts") === event.key)?.click();
});
element("sign-out").addEventListener("click", async () => { if (await change("POST", "logout")) toLogin(); });
addEventListener("hashchange", () => { route(); element("page").focus({ preventScroll: true }); });
setInterval(showFreshness, 500);
setInterval(() => { watch(watched); refresh(); }, REFRESH_MS);
route();
