// What the page says of a state.

const MODES = {
  parked: "Parked",
  open: "Open loop",
  calibrating: "Calibrating",
  closed: "Closed loop",
  fault: "Fault",
};

export const modeOf = (state) => (state.leased ? "Leased" : MODES[state.mode]);

export function hintFor(state, bench) {
  if (state.mode === "fault") return "The bench is closed.";
  if (state.leased) return "Another program is driving the mirror. Park takes it back.";
  if (state.mode === "calibrating") {
    const [done, total] = state.progress;
    if (!total) return "Calibrating: waiting for the first frame.";
    return done < total ? `Calibrating: frame ${done} of ${total}.` : "Calibrating: fitting the model.";
  }
  if (state.mode === "closed") return "The loop holds the target. Move a slider, and it follows.";
  const because = state.parked_because;
  const why = because && because !== "someone asked" ? `Parked, as ${because}. ` : "";
  if (!bench.window) return `${why}A mirror alone: poke it here, or drive it from a program.`;
  if (!state.calibrated) return `${why}Start here: close the loop. It calibrates first.`;
  if (state.mode === "parked") return `${why}The mirror is at rest. A slider moves it again.`;
  return "The sliders move the mirror by its calibration, and nothing corrects it.";
}

export function sourceOf(state) {
  if (state.source === "no data") return "the sensor has no data";
  if (state.source === "predicted") return "predicted: no sensor";
  return state.age_s > 3 ? `no frame for ${Math.round(state.age_s)} s` : "measured";
}

export function notesOf(state, bench) {
  const suspects = Object.entries(bench.suspects).map(([number, kind]) => `${number} (${kind})`);
  return [
    ...(state.stuck.length ? [`Actuators that have stopped responding: ${state.stuck.join(", ")}.`] : []),
    ...(suspects.length ? [`Actuators that the calibration doubts: ${suspects.join(", ")}.`] : []),
    ...state.notes,
  ];
}
