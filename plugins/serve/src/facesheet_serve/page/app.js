// Ties the page to the server. All text goes in by textContent, so none is ever markup.

import { Follower, Refused, callOffRequests, read, request, token } from "./api.js";
import { drawApproach, drawTimeline } from "./curves.js";
import { Actuators, HeightMap, update } from "./maps.js";
import { Sliders } from "./sliders.js";
import { hintFor, modeOf, notesOf, sourceOf } from "./words.js";

const PERIOD_MS = 100;
const PATIENCE_MS = 4000;

const $ = (id) => document.getElementById(id);
const main = document.querySelector("main");
const surface = new HeightMap($("surface-card"));
const error = new HeightMap($("error-card"));
const actuators = new Actuators($("command-card"));
let bench, state, sliders;

const say = (id, textContent) => update($(id), { textContent });

// Says why, if it fails.
async function act(method, route, body, signal) {
  try {
    const response = await request(method, route, body, signal);
    $("refusal").hidden = true;
    return response;
  } catch (failure) {
    if (failure.name === "AbortError") return;
    const cause = failure instanceof Refused ? failure.message : "the server did not answer.";
    say("refusal-text", `${route === "park" ? "NOT PARKED" : "Not done"}: ${cause}`);
    $("refusal").hidden = false;
  }
}

const target = new Follower((terms_um) => act("PUT", "target", { terms_um, merge: true }));
const poke = new Follower((body) => act("PUT", "poke", body));

function park() {
  target.forget();
  poke.forget();
  callOffRequests();
  act("POST", "park", undefined, AbortSignal.timeout(3 * PATIENCE_MS));
}

async function flatten() {
  target.forget();
  const set = await act("PUT", "target", { terms_um: {} });
  if (set && bench.sensor) act("PUT", "loop", { closed: true });
}

async function download(route, suffix) {
  const response = await act("GET", route);
  if (!response) return;
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement("a"), { href, download: `${bench.name}-${route}.${suffix}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

$("park").onclick = park;
$("loop").onclick = () => act("PUT", "loop", { closed: !isBusy() });
$("flatten").onclick = flatten;
$("calibrate").onclick = () => act("POST", "calibrate");
$("reopen").onclick = () => act("POST", "open");
$("to-notes").onclick = () => $("notes-card").scrollIntoView({ block: "center" });
$("dismiss").onclick = () => ($("refusal").hidden = true);
$("save").onclick = () => download("shape", "json");
$("save-calibration").onclick = () => download("calibration", "npz");
$("load").onclick = () => $("file").click();
$("file").onchange = async () => {
  if ($("file").files.length) await act("PUT", "shape", $("file").files[0]);
  $("file").value = "";
};
$("command").onclick = ({ offsetX, offsetY, target: { clientWidth } }) => {
  $("actuator").value = actuators.nearest(offsetX / clientWidth, offsetY / clientWidth);
};
$("poke-value").oninput = () =>
  poke.ask({ actuator: $("actuator").valueAsNumber, value: $("poke-value").valueAsNumber });
$("door").onsubmit = (event) => {
  event.preventDefault();
  token.set($("token").value);
  $("token").value = "";
};

const isBusy = () => state.mode === "closed" || state.mode === "calibrating";

function lay() {
  document.title = `${bench.name} · facesheet`;
  say("name", bench.name);
  say("seen", bench.sensor ? "measured" : "predicted");
  for (const id of ["surface-card", "error-card", "flatten"]) $(id).hidden = !bench.window;
  for (const id of ["curves", "loop", "calibrate"]) $(id).hidden = !bench.sensor;
  $("modes").hidden = !bench.modes.length;
  $("save-calibration").disabled = !bench.calibrated;
  $("actuator").max = bench.rest.length - 1;
  actuators.lay(bench.limits.positions);
  const moved = (name, um) => target.ask({ [name]: um });
  sliders = new Sliders($("sliders"), bench.modes, () => Number($("span").value), moved);
}

function showStatus() {
  say("mode", modeOf(state));
  update($("mode").dataset, { mode: state.mode });
  const hz = state.frame_rate_hz;
  say("pace", hz ? `${hz.toFixed(hz < 20 ? 1 : 0)} frames a second` : "");
  say("hint", hintFor(state, bench));
  $("progress").hidden = !state.progress;
  if (state.progress) $("progress").value = state.progress[0] / (state.progress[1] || 1);
  $("fault").hidden = !state.fault;
  say("fault-text", state.fault ?? "");

  const [barred, calibrating] = [state.leased || state.mode === "fault", state.mode === "calibrating"];
  say("loop", calibrating ? "Stop" : isBusy() ? "Open the loop" : "Close the loop");
  $("loop").classList.toggle("primary", !isBusy());
  $("loop").disabled = $("modes").disabled = barred;
  for (const id of ["flatten", "calibrate", "poke", "load"]) $(id).disabled = barred || calibrating;

  const notes = notesOf(state, bench);
  $("notes-card").hidden = $("to-notes").hidden = !notes.length;
  say("to-notes", notes.length === 1 ? "1 note" : `${notes.length} notes`);
  if ($("notes").textContent !== notes.join("")) {
    const items = notes.map((textContent) => Object.assign(document.createElement("li"), { textContent }));
    $("notes").replaceChildren(...items);
  }
}

function showCommand(askedAt) {
  const chosen = $("actuator").valueAsNumber;
  const known = chosen in state.command;
  say("command-note", `${state.command.length} actuators`);
  say("saturated", String(state.saturated.length));
  $("saturation").classList.toggle("warn", state.saturated.length > 0);
  $("poke-value").disabled = !known;
  say("poke-text", known ? state.command[chosen].toFixed(3) : "–");
  if (known && poke.isShownSince(askedAt)) {
    const [min, max, value] = [bench.lowest, bench.highest, state.command].map((all) => `${all[chosen]}`);
    update($("poke-value"), { min, max, value });
  }
}

// A moving slider outdates each frame, so the last figures stay for a moment.
let figuresAt = 0;

function showMeasurement(plots) {
  if (plots) {
    drawTimeline($("timeline"), plots.timeline);
    drawApproach($("approach"), plots.approach_nm);
    error.draw(plots.error, false);
  }
  if (state.source && state.source !== "no data") figuresAt = performance.now();
  const live = performance.now() - figuresAt < 1500;
  main.classList.toggle("stale", !live || state.age_s > 3);
  if (state.source || !live) {
    say("rms", state.rms_nm?.toFixed(1) ?? "–");
    say("surface-note", state.source ? sourceOf(state) : "no frame");
    say("error-note", state.ignore.length ? `without ${state.ignore.join(", ")}` : "");
    sliders.showSeen(state.coefficients_um ?? {});
  }
  const size = plots && surface.draw(plots.surface, true);
  say("surface-size", live && Number.isFinite(size) ? size.toFixed(0) : "–");
}

function showReach(reach) {
  $("lost").hidden = reach !== "lost";
  $("door").hidden = reach !== "locked";
  document.body.classList.toggle("lost", reach === "lost");
  main.inert = reach === "lost";
  if (reach !== "lost") main.hidden = reach === "locked";
  if (reach === "connected") return;
  bench = undefined; // another server may answer next
  say("mode", reach === "lost" ? "Server lost" : "Locked");
  say("pace", "");
  $("mode").dataset.mode = "lost";
  const where = "The server prints a new one in its link each time that it starts.";
  say("door-text", `${token.get() ? "That token is wrong. " : ""}${where}`);
}

async function refresh() {
  const askedAt = performance.now();
  let plots;
  try {
    if (!token.get()) return showReach("locked");
    ({ state, plots } = await read("view", PATIENCE_MS));
    if (bench?.edition !== state.edition) {
      bench = await read("bench", PATIENCE_MS);
      lay();
    }
  } catch (failure) {
    return showReach(failure.status === 401 ? "locked" : "lost");
  }
  showReach("connected");
  // The canvases come first, as asking for their sizes after any change costs a layout.
  actuators.draw(state, $("actuator").valueAsNumber);
  showMeasurement(plots);
  showStatus();
  showCommand(askedAt);
  if (target.isShownSince(askedAt)) sliders.showAsked(state.target_um, state.ignore);
}

// A hidden tab asks for nothing, so nothing is drawn for it.
async function watch() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(watch, bench ? PERIOD_MS : 4 * PERIOD_MS);
  }
}
watch();
