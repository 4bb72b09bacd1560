// One session in depth.

import { change, request, showProblem } from "./api.js";
import { button, confirmed, fixed, html, percent, refill, setText, table, when } from "./dom.js";
import { chip, headMap, mirror, readings, screenLink, steps } from "./instruments.js";
import { plots } from "./plots.js";

const REASONS = {
  high: "SMR passed the threshold", timeout: "SMR stayed low", matched: "Matched to a gated wait",
  artifact: "Artifact until the longest wait", gap: "Gap until the longest wait",
  silent: "No word from the hub", "no-smr": "No SMR state on this cap",
};

function resultOf(trial) {
  const result = trial.predicted == null ? "" : trial.predicted === trial.label ? "✓ Hit" : "✕ Miss";
  return [result, trial.excluded && `(${trial.excluded}, not counted)`].filter(Boolean).join(" ") || null;
}

function trialTable(detail) {
  const rows = detail.runs.flatMap((run) => run.trials.map((trial) => [
    detail.blocks[run.block_number - 1], String(trial.number), trial.label, resultOf(trial),
    ...(trial.arm === "ungated" ? [null, null, null] : [trial.arm, `${fixed(trial.wait_s, 1)} s`, REASONS[trial.reason]]),
    fixed(trial.smr, 2), fixed(trial.threshold, 2), trial.model,
  ]));
  const columns = ["Block", "Trial", "Cue", "Result", "Arm", "Wait", "Why", "SMR", "Threshold", "Model"];
  return table(columns, rows.reverse(), "No trial has ended yet.");
}

function findings({ screening, training, runs, blocks }) {
  const told = (title, job, describe) => job && html("div", {},
    html("h3", {}, title), html("p", {}, job.state === "done" ? describe(job.result) : job.text || "Queued"));
  return [
    told("Screening", screening, (result) => `SMR predictor ${fixed(result.smr_predictor_db, 1)} dB${result.fit_ok ? "" : " (the fit failed)"}`),
    told("Training", training, (result) =>
      `Version ${result.version}: ${percent(result.accuracy)} cross-validated, chance up to ${percent(result.chance_threshold)}. ${result.notes.join(" ")}`),
    html("div", {}, html("h3", {}, "Recordings"), runs.length
      ? runs.map((run) => html("p", {}, `${blocks[run.block_number - 1]}: ${run.outcome ?? "under way"}`, html("br"), html("small", { class: "dim" }, run.recording)))
      : html("p", { class: "dim" }, "None yet.")),
  ];
}

function controls(id, refresh) {
  const act = (action, question, label) => async () => {
    if (question && !(await confirmed(question, label))) return;
    await change("POST", `sessions/${id}/${action}`);
    refresh();
  };
  const report = async () => { if (await change("POST", "reports", { session: id })) location.hash = "#/reports"; };
  // One button for both, so that the keyboard's focus stays on it.
  let paused = false;
  const toggle = button("Pause", () => act(paused ? "resume" : "pause")());
  const start = button("Start alone", act("start"), true);
  const skipCheck = button("Skip the check", act("skip"));
  const skip = button("Skip block", act("skip", "End this block now and go on to the next?", "Skip block"));
  const repeat = button("Repeat block", act("repeat", "Run the block again from its start? What was recorded is kept.", "Repeat block"));
  const abort = button("Abort", act("abort", "End this session now? What was recorded is kept.", "Abort session"));
  return {
    node: html("div", { class: "row for-operator" }, start, toggle, skipCheck, skip, repeat, abort, button("Report", report)),
    update({ state, held }) {
      const ended = ["done", "aborted"].includes(state);
      paused = state === "paused";
      setText(toggle, paused ? "Resume" : "Pause");
      toggle.classList.toggle("primary", paused);
      toggle.hidden = abort.hidden = ended;
      start.hidden = !held;
      skipCheck.hidden = state !== "checking";
      repeat.hidden = state === "checking";
      skip.hidden = ended || state === "checking";
    },
  };
}

export function sessionPage(id, watch) {
  const [state, blocks, view, head, figures, screen, live] = [chip(), steps(), mirror(), headMap(), readings(), screenLink(), plots()];
  const buttons = controls(id, refresh);
  const title = html("h1", {}, `Session ${id}`);
  const simulated = html("span", { class: "chip simulated", hidden: true }, "Simulated");
  const about = html("span", { class: "dim grow" });
  const message = html("p", { class: "message", role: "status" });
  const trials = html("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": "Trials" });
  const found = html("section", { class: "panel stack" });
  const now = html("section", { class: "panel stack", hidden: true }, view.node, html("div", { class: "signal" }, head.node, figures.node), screen.node);
  live.node.hidden = true;
  const node = html("div", { class: "stack" },
    html("div", { class: "row" }, title, state.node, simulated, about, buttons.node), blocks.node, message,
    html("div", { class: "depth" },
      html("div", { class: "stack" }, live.node, html("section", { class: "panel" }, trials)),
      html("div", { class: "stack" }, now, found)));

  function show(session, text) {
    setText(title, `${session.participant} at ${session.site}`);
    const accuracy = session.counted ? `, ${percent(session.accuracy)} of ${session.counted}` : "";
    setText(about, `Session ${id}, ${when(session.created_unix_s)}, study version ${session.study_version}${accuracy}`);
    setText(message, text);
    message.hidden = !text;
    state.update(session.state);
    blocks.update(session);
    buttons.update(session);
  }

  async function refresh() {
    let detail;
    try {
      detail = await request("GET", `sessions/${id}`);
    } catch (error) {
      if (!(error instanceof TypeError)) showProblem(error.message);
      return;
    }
    if (!node.isConnected) return;
    if (now.hidden) show(detail, detail.message);
    refill(trials, detail.trials, () => trialTable(detail));
    refill(found, [detail.screening, detail.training, detail.runs.map((run) => run.outcome)], () => findings(detail));
    watch(detail.site);
  }

  return {
    node,
    refresh,
    live(overview, frames) {
      const site = overview.sites.find((each) => each.session?.id === id);
      now.hidden = live.node.hidden = !site;
      if (!site) return;
      show(site.session, site.message);
      node.classList.add("site");
      node.dataset.state = site.state;
      simulated.hidden = !site.simulated;
      view.update(site.scene);
      head.update(site);
      figures.update(site, overview.latency_budget_ms);
      screen.update(site);
      live.update(frames);
    },
  };
}
