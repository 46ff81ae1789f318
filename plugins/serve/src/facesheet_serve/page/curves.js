// The error against time and against frames, on a logarithmic scale.

import { fitted } from "./maps.js";

const [OPEN, CLOSED, GRID, TEXT] = ["#ffc15c", "#4ade9b", "#263346", "#93a4bb"];
const [LEFT, RIGHT, TOP, BOTTOM] = [36, 6, 8, 20];
const LEAST_NM = 0.01;
const SPAN_S = 30;
const GAP_S = 3;

// Draws the axes, and gives the pen with the place of a point. `across` runs from 0 to 1.
function axes(canvas, errors, ticks, empty) {
  const { pen, width, height } = fitted(canvas);
  Object.assign(pen, { font: `11px ${getComputedStyle(canvas).fontFamily}`, fillStyle: TEXT });
  const known = errors.filter((nm) => nm !== null).map((nm) => Math.max(nm, LEAST_NM));
  if (!known.length) {
    pen.textAlign = "center";
    pen.fillText(empty, width / 2, height / 2);
    return {};
  }
  const levels = Array.from({ length: 36 }, (_, n) => +`${[1, 2, 5][n % 3]}e${Math.floor(n / 3) - 3}`);
  const first = levels.findLastIndex((level) => level <= 0.9 * Math.min(...known));
  const shown = levels.slice(first, levels.findIndex((level) => level >= 1.1 * Math.max(...known)) + 1);
  const [low, high] = [shown[0], shown.at(-1)];
  const place = (across, nm) => [
    LEFT + across * (width - LEFT - RIGHT),
    TOP + ((height - TOP - BOTTOM) * Math.log(high / Math.max(nm, LEAST_NM))) / Math.log(high / low),
  ];
  Object.assign(pen, { textAlign: "right", textBaseline: "middle" });
  for (const level of shown.filter((_, n) => shown.length < 8 || (first + n) % 3 === 0)) {
    const y = Math.round(place(0, level)[1]);
    pen.fillStyle = GRID;
    pen.fillRect(LEFT, y, width - LEFT - RIGHT, 1);
    pen.fillStyle = TEXT;
    pen.fillText(level, LEFT - 6, y);
  }
  for (const [across, text] of ticks) {
    pen.textAlign = across === 0 ? "left" : across === 1 ? "right" : "center";
    pen.fillText(text, place(across, low)[0], height - 6);
  }
  Object.assign(pen, { lineWidth: 2, lineCap: "round" });
  return { pen, place };
}

function segment(pen, from, to, colour) {
  pen.strokeStyle = colour;
  pen.beginPath();
  pen.moveTo(...from);
  pen.lineTo(...to);
  pen.stroke();
}

export function drawTimeline(canvas, { ago_ms, rms_nm, closed }) {
  const points = ago_ms
    .map((ms, n) => ({ ago: ms / 1e3, nm: rms_nm[n], colour: closed[n] ? CLOSED : OPEN }))
    .filter(({ ago, nm }) => ago <= SPAN_S && nm !== null);
  const ticks = [[0, "30 s ago"], [1, "now"], ...(canvas.clientWidth > 280 ? [[1 / 3, "20"], [2 / 3, "10"]] : [])];
  const { pen, place } = axes(canvas, points.map(({ nm }) => nm), ticks, "No frames yet");
  const at = ({ ago, nm }) => place(1 - ago / SPAN_S, nm);
  points.forEach((point, n) => {
    const before = n && points[n - 1].ago - point.ago < GAP_S ? points[n - 1] : point;
    segment(pen, at(before), at(point), point.colour);
  });
}

// The first error is that before the change.
export function drawApproach(canvas, errors) {
  const last = Math.max(errors.length - 1, 10);
  const ticks = [[0, "before"], [1, `frame ${last}`]];
  const { pen, place } = axes(canvas, errors, ticks, "Close the loop to see it converge");
  const points = errors.flatMap((nm, n) => (nm === null ? [] : [place(n / last, nm)]));
  points.forEach((point, n) => {
    pen.lineWidth = 1.5;
    segment(pen, points[Math.max(n - 1, 0)], point, CLOSED);
    pen.fillStyle = CLOSED;
    pen.beginPath();
    pen.arc(...point, 2.2, 0, 2 * Math.PI);
    pen.fill();
  });
}
