// Routes to a page, feeds it the live stream, and says when that stream has gone quiet.

import { showProblem } from "./api.js";
import { html, refill, setText } from "./dom.js";
import { latencyPage } from "./latency.js";
import { participantsPage, reportsPage, sessionsPage, studyPage } from "./lists.js";
import { modelsPage } from "./models.js";
import { sessionPage } from "./session.js";
import { sitesPage } from "./sites.js";

const PAGES = {
  "": sitesPage, latency: latencyPage, models: modelsPage, sessions: sessionsPage,
  participants: participantsPage, reports: reportsPage, study: studyPage,
};
const STALE_MS = 2500;
const REFRESH_MS = 1500;

const element = (id) => document.getElementById(id);
let page = null;
let source = null;
let watched = null;
let heardAt = Date.now();

// A page is { node, live(overview, frames), refresh() }; it may ask for one site's frames.
function watch(site) {
  if (site === watched && source.readyState !== EventSource.CLOSED) return;
  watched = site;
  source?.close();
  source = new EventSource(`api/live?site=${encodeURIComponent(site)}`);
  source.onmessage = (event) => {
    const { overview, frames } = JSON.parse(event.data);
    heardAt = Date.now();
    setText(element("study"), overview.study ? `${overview.study} · version ${overview.study_version}` : "No study loaded");
    element("alerts").hidden = !overview.alerts.length;
    refill(element("alerts"), overview.alerts, () =>
      overview.alerts.map((alert) => html("li", { class: "message" }, `${alert.text} ${alert.remedy}`)));
    page.live?.(overview, frames);
    showFreshness();
  };
}

function showFreshness() {
  const stale = Date.now() - heardAt > STALE_MS;
  document.body.classList.toggle("stale", stale);
  element("stale").hidden = !stale;
  setText(element("pulse"), stale ? "▲ Stale" : "● Live");
  const since = new Date(heardAt).toLocaleTimeString();
  setText(element("stale"), stale ? `No word from the coordinator since ${since}. What you see is out of date.` : "");
}

function route() {
  const [name = "", id] = location.hash.replace(/^#\/?/, "").split("/");
  page = name === "sessions" && /^\d+$/.test(id) ? sessionPage(Number(id), watch) : (PAGES[name] ?? sitesPage)();
  element("page").replaceChildren(page.node);
  for (const link of document.querySelectorAll("nav a")) {
    if (link.hash === `#/${name}`) link.setAttribute("aria-current", "page");
    else link.removeAttribute("aria-current");
  }
  showProblem("");
  watch("");
  page.refresh?.();
}

addEventListener("hashchange", () => { route(); element("page").focus({ preventScroll: true }); });
setInterval(showFreshness, 500);
setInterval(() => { watch(watched); page.refresh?.(); }, REFRESH_MS);
route();
