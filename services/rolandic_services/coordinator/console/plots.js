// The live plots of one site: its traces, and the course of its decision and states.

import { html } from "./dom.js";

const TRACE_S = 6;
const STEP_S = 0.04;
const STEPS = 30 / STEP_S;
const LANE_UV = 150;
const [DECISION, SMR, THRESHOLD, GAMMA, GATE, IMAGERY] = [0, 1, 2, 3, 4, 5];

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

function pad(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `${0.78 * rem}px ${getComputedStyle(canvas).fontFamily}`;
  pen.textBaseline = "middle";
  const left = 3.4 * rem;
  const xOf = (index, count, capacity) => width - ((count - 1 - index) * (width - left)) / capacity;
  return {
    height,
    label(text, y) {
      pen.fillStyle = colour("dim");
      pen.fillText(text, 0.5 * rem, Math.min(height - 0.7 * rem, Math.max(0.7 * rem, y)));
    },
    line(values, capacity, yOf, name, dashed = false) {
      pen.beginPath();
      values.forEach((value, index) => {
        if (value != null) pen[values[index - 1] == null ? "moveTo" : "lineTo"](xOf(index, values.length, capacity), yOf(value));
      });
      pen.setLineDash(dashed ? [0.4 * rem, 0.3 * rem] : []);
      Object.assign(pen, { strokeStyle: colour(name), lineWidth: rem / 12, lineJoin: "round" });
      pen.stroke();
    },
    band(marks, capacity, name, share) {
      pen.fillStyle = colour(name);
      marks.forEach((mark, index) => {
        const [from, to] = [index - 1, index].map((at) => Math.round(xOf(at, marks.length, capacity)));
        if (mark) pen.fillRect(from, height * (1 - share), to - from, height * share);
      });
    },
  };
}

function drawTraces(canvas, labels, traces, rateHz) {
  const sheet = pad(canvas);
  const lane = sheet.height / labels.length;
  traces.forEach((trace, row) => {
    const middle = (row + 0.5) * lane;
    sheet.label(labels[row].slice(0, 6), middle);
    sheet.line(trace, TRACE_S * rateHz, (uv) => middle - Math.max(-1, Math.min(1, uv / LANE_UV)) * lane, "ink");
  });
}

function drawCourse(canvas, points, column, nothing) {
  const sheet = pad(canvas);
  const of = (index) => points.map((point) => point[index]);
  const beside = column === SMR ? of(THRESHOLD) : points.map(() => (column === DECISION ? 0 : null));
  const values = of(column).filter((value) => value != null);
  if (!values.length) return sheet.label(nothing, sheet.height / 2);
  const all = [...values, ...beside.filter((value) => value != null)];
  const [least, most] = [Math.min(...all), Math.max(...all)];
  const yOf = (value) => sheet.height * (0.86 - (0.76 * (value - least)) / (most - least || 1));
  sheet.band(of(IMAGERY), STEPS, "line", 1);
  if (column === SMR) sheet.band(of(GATE), STEPS, "green", 0.07);
  sheet.line(beside, STEPS, yOf, column === SMR ? "amber" : "dim", true);
  sheet.line(of(column), STEPS, yOf, "blue");
  for (const value of new Set([least, most])) sheet.label(value.toFixed(1), yOf(value));
}

export function plots() {
  const canvases = [];
  const titled = (title, hint, tall) => {
    canvases.push(html("canvas", { class: tall && "tall", role: "img", "aria-label": `${title}, ${hint}` }));
    return [html("div", { class: "row" }, html("h3", { class: "grow" }, title), html("small", { class: "dim" }, hint)), canvases.at(-1)];
  };
  const node = html("section", { class: "panel stack plots", "aria-label": "Live signal" },
    titled("EEG", `last ${TRACE_S} s, ${LANE_UV} µV between lines`, true),
    titled("Decision", "last 30 s, shaded during imagery"),
    titled("SMR", "log µV²; dashed: threshold; bar: gate open"),
    titled("Gamma", "predicted SMRq"));
  let [labels, traces, levels, points] = [[], [], [], []];

  function take(frame) {
    if (String(frame.labels) !== String(labels)) [labels, traces, levels] = [frame.labels, frame.labels.map(() => []), []];
    frame.traces.forEach((samples, row) => {
      // Following each channel's level takes off offset and drift.
      for (const uv of samples) {
        if (uv != null) levels[row] = (levels[row] ?? uv) + (uv - (levels[row] ?? uv)) * (6 / frame.rate_hz);
        traces[row].push(uv == null ? null : uv - levels[row]);
      }
      traces[row] = traces[row].slice(-TRACE_S * frame.rate_hz);
    });
    const imagery = ["cue", "cursor"].includes(frame.scene);
    points = [...points, ...frame.points.map((point) => [...point, imagery])].slice(-STEPS);
  }

  return {
    node,
    update(frames) {
      if (!frames.length) return;
      frames.forEach(take);
      drawTraces(canvases[0], labels, traces, frames.at(-1).rate_hz);
      drawCourse(canvases[1], points, DECISION, "No model is running yet.");
      drawCourse(canvases[2], points, SMR, points.length ? "This cap has no SMR state." : "No model is running yet.");
      drawCourse(canvases[3], points, GAMMA, "No gamma model is running.");
    },
  };
}
