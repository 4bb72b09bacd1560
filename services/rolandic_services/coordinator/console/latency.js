// Which lab is slow, and where.

import { read } from "./api.js";
import { fixed, html, percent, refill, svg } from "./dom.js";

// The parts of a decision's way, in order. Each has a texture of its own as well as a colour.
const GROUPS = [
  ["acquisition", "Acquisition", (part) => part === "acquisition"],
  ["link", "Link", (part) => part === "link"],
  ["queues", "Queues in the hub", (part) => part.endsWith("_queue")],
  ["stages", "The five stages", (part) => /^(preprocessing|features|decoding|state|gating)$/.test(part)],
];
const HISTORY_S = 900;

const groupMs = (parts, belongs) =>
  Object.entries(parts).reduce((sum, [part, ms]) => sum + (belongs(part) ? ms : 0), 0);
const totalMs = (site) => GROUPS.reduce((sum, [, , belongs]) => sum + groupMs(site.parts_ms, belongs), 0);

function bar(site, scaleMs) {
  return html("div", { class: "parts" }, GROUPS.map(([name, title, belongs]) => {
    const ms = groupMs(site.parts_ms, belongs);
    const piece = html("span", { class: `part ${name}`, title: `${title}: ${fixed(ms, 2)} ms` });
    piece.style.width = `${(100 * ms) / scaleMs}%`;
    return piece;
  }));
}

function history({ history: points }, budgetMs, nowS) {
  const shown = points.filter(([unixS]) => unixS > nowS - HISTORY_S);
  const spanS = Math.max(120, nowS - (shown[0]?.[0] ?? nowS));
  const yOf = (ms) => 58 - 54 * Math.min(1, Math.max(0, Math.log10(ms) / Math.log10(5 * budgetMs)));
  // A pause between runs is a break in the line.
  const line = (column) => shown.map((point, index) =>
    `${index && point[0] - shown[index - 1][0] < 12 ? "L" : "M"}${300 - (300 * (nowS - point[0])) / spanS} ${yOf(point[column])}`).join("");
  return html("figure", { class: "history" },
    svg("svg", { viewBox: "0 0 300 60", preserveAspectRatio: "none", role: "img", "aria-label": "Latency over time" },
      svg("path", { class: "budget", d: `M0 ${yOf(budgetMs)}H300` }),
      svg("path", { class: "high", d: line(2) }), svg("path", { class: "median", d: line(1) })),
    html("figcaption", {}, `Last ${Math.round(spanS / 60)} min, log scale: median, 99% (thin), budget (dashed)`));
}

function row(site, scaleMs, budgetMs, nowS) {
  const name = html("h2", {}, site.site);
  const past = history(site, budgetMs, nowS);
  if (!site.decisions) {
    const text = site.missing ? `▲ No answer from the hub to ${site.missing} steps.` : "No model is running.";
    return html("section", { class: "panel lag" }, name, html("p", { class: "dim" }, text), past);
  }
  const slow = site.late > 0.2 * site.decisions;
  const verdict = slow
    ? `Slow: ${percent(site.late / site.decisions)} late. The time goes in ${site.slowest_in_words}.`
    : `Within budget. The largest part is ${site.slowest_in_words}.`;
  const numbers = GROUPS.map(([, title, belongs]) => `${title} ${fixed(groupMs(site.parts_ms, belongs), 1)}`);
  if (site.parts_ms.drawing != null) numbers.push(`then drawing ${fixed(site.parts_ms.drawing, 0)}`);
  return html("section", { class: "panel lag", "aria-label": site.site },
    html("div", {}, name, html("p", { class: "big" }, `${fixed(site.p50_ms, 1)} ms`), html("small", { class: "dim" }, `median; 99% within ${fixed(site.p99_ms, 0)}`)),
    html("div", { class: "stack tight" }, html("p", { class: slow && "message" }, verdict), bar(site, scaleMs),
      html("small", { class: "dim" }, `Mean ms: ${numbers.join(" · ")}`)),
    past);
}

export function latencyPage() {
  const list = html("div", { class: "stack" });
  const links = html("span");
  const legend = GROUPS.map(([name, title]) => html("span", { class: "key dim" }, html("span", { class: `part ${name}` }), title));
  let budgetMs = 100;
  return {
    node: html("div", { class: "stack" }, html("div", { class: "row" }, html("h1", { class: "grow" }, "Latency"), legend, links), list),
    live({ latency_budget_ms: budget, prometheus_url: url }) {
      budgetMs = budget ?? budgetMs;
      refill(links, url, () => url && html("a", { href: url, target: "_blank" }, "Prometheus"));
    },
    async refresh() {
      const sites = await read("latency");
      if (!sites) return;
      const scaleMs = Math.max(10, ...sites.map(totalMs));
      list.replaceChildren(...sites.map((site) => row(site, scaleMs, budgetMs, Date.now() / 1000)));
    },
  };
}
