// A slider for each leading mode, in nm.

import { paint, update } from "./maps.js";

// For the small pictures alone: each family's turns and radial shape.
const FAMILIES = {
  tilt: [1, (r) => r],
  defocus: [0, (r) => 2 * r ** 2 - 1],
  astigmatism: [2, (r) => r ** 2],
  coma: [1, (r) => 3 * r ** 3 - 2 * r],
  trefoil: [3, (r) => r ** 3],
  spherical: [0, (r) => 6 * r ** 4 - 6 * r ** 2 + 1],
  "secondary-astigmatism": [2, (r) => 4 * r ** 4 - 3 * r ** 2],
  quadrafoil: [4, (r) => r ** 4],
};
const ICON = 60;

function drawIcon(canvas, name) {
  const [turns, radial] = FAMILIES[name.replace(/-[xy]$/, "")] ?? [];
  if (!radial) return;
  const wave = name.endsWith("-y") ? Math.sin : Math.cos;
  paint(canvas, ICON, ICON, (pixel) => {
    const [x, y] = [pixel % ICON, Math.floor(pixel / ICON)].map((n) => (2 * n + 1) / ICON - 1);
    const r = Math.hypot(x, y);
    return r > 1 ? NaN : 0.5 + 0.5 * radial(r) * wave(turns * Math.atan2(y, x));
  });
}

const whole = (nm) => String(nm || 0).replace("-", "−");

export class Sliders {
  #rows = new Map();
  #span;

  // `moved(name, um)` hears of each change.
  constructor(holder, names, span, moved) {
    this.#span = span;
    holder.replaceChildren();
    for (const name of names) {
      const row = document.getElementById("slider").content.firstElementChild.cloneNode(true);
      const [slider, number] = row.querySelectorAll("input");
      const label = row.querySelector("label");
      label.textContent = name[0].toUpperCase() + name.slice(1).replaceAll("-", " ");
      label.textContent = label.textContent.replace("Secondary", "2nd");
      label.htmlFor = slider.id = `mode-${name}`;
      number.ariaLabel = `${name} in nm`;
      slider.title = "Double-click for zero";
      drawIcon(row.querySelector("canvas"), name);
      const parts = { row, slider, number, typing: false };
      const move = (nm) => {
        parts.typing = false;
        if (!Number.isFinite(nm)) return;
        this.#set(parts, nm);
        moved(name, nm / 1e3);
      };
      slider.oninput = () => move(slider.valueAsNumber);
      slider.ondblclick = () => move(0);
      number.oninput = () => (parts.typing = true);
      number.onblur = () => (parts.typing = false);
      number.onchange = () => move(number.valueAsNumber);
      this.#rows.set(name, parts);
      holder.append(row);
    }
  }

  showAsked(heightsUm, ignored) {
    for (const [name, parts] of this.#rows) {
      const disabled = ignored.includes(name.split("-")[0]);
      for (const input of [parts.slider, parts.number]) update(input, { disabled });
      this.#set(parts, 1e3 * (heightsUm[name] ?? 0));
    }
  }

  showSeen(heightsUm) {
    for (const [name, { row, slider }] of this.#rows) {
      const [nm, mark] = [Math.round(1e3 * heightsUm[name]), row.querySelector("i")];
      const value = slider.disabled ? "free" : Number.isNaN(nm) ? "–" : whole(nm);
      update(row.querySelector("output"), { value });
      update(mark, { hidden: Number.isNaN(nm) });
      mark.style.setProperty("--seen", this.#share(nm || 0));
    }
  }

  #set({ slider, number, typing }, nm) {
    update(slider, { min: `${-this.#span()}`, max: `${this.#span()}`, valueAsNumber: Math.round(nm) });
    if (!typing) update(number, { value: String(Math.round(10 * nm) / 10 || 0) });
    slider.style.setProperty("--asked", this.#share(nm));
  }

  #share(nm) {
    return Math.max(0, Math.min(1, 0.5 + nm / (2 * this.#span())));
  }
}
