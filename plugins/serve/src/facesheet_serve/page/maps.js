// Surfaces, and the actuators.

const NO_DATA = -32768;

function ramp(...stops) {
  const rgb = stops.map((stop) => [16, 8, 0].map((shift) => (stop >> shift) & 255));
  return Array.from({ length: 256 }, (_, step) => {
    const place = (step / 256) * (rgb.length - 1);
    const below = Math.floor(place);
    return rgb[below].map((low, c) => Math.round(low + (place - below) * (rgb[below + 1][c] - low)));
  });
}

const SIGNED = ramp(0x123f8c, 0x2f7fd0, 0x9ccbee, 0xf5f3ee, 0xf8b88b, 0xe2603f, 0x9c1127);
const LEVEL = ramp(0x2b1a5e, 0x34508f, 0x1f8f9c, 0x4cc582, 0xe9ee6a);

const shade = (colours, share) => colours[Math.max(0, Math.min(255, Math.floor(256 * share)))];

// Setting a property, even to what it was, has the browser lay the page out anew.
export function update(element, properties) {
  for (const [name, value] of Object.entries(properties)) {
    if (element[name] !== value) element[name] = value;
  }
}

// `share` gives a pixel's place on the colour scale, or NaN to leave it clear.
export function paint(canvas, columns, rows, share, colours = SIGNED) {
  const image = new ImageData(columns, rows);
  const { data } = image;
  for (let pixel = 0; pixel < columns * rows; pixel++) {
    const value = share(pixel);
    if (Number.isNaN(value)) continue;
    const colour = shade(colours, value);
    for (let c = 0; c < 3; c++) data[4 * pixel + c] = colour[c];
    data[4 * pixel + 3] = 255;
  }
  update(canvas, { width: columns, height: rows });
  canvas.getContext("2d").putImageData(image, 0, 0);
}

// Its context, cleared, in CSS pixels and sharp on any screen.
export function fitted(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  update(canvas, { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) });
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width + 1, height + 1);
  return { pen, width, height };
}

function label(card, colours, low, high) {
  const [left, bar, right] = card.querySelector(".scale").children;
  if (left.textContent === low && right.textContent === high) return;
  paint(bar, 64, 1, (pixel) => pixel / 63, colours);
  [left.textContent, right.textContent] = [low, high];
}

function roundedUp(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * [1, 1.5, 2, 3, 5, 7, 10].find((step) => step * decade >= value);
}

export class HeightMap {
  #card;
  #limit = 0;

  constructor(card) {
    this.#card = card;
  }

  // About its mean, or about zero. It returns the peak to valley, in nm.
  draw({ shape: [rows, columns], mean_um, step_um, data }, aboutMean) {
    const [bytes, nm] = [atob(data), new Float32Array(rows * columns)];
    const offset = aboutMean ? 0 : mean_um;
    let [low, high] = [Infinity, -Infinity];
    for (let pixel = 0; pixel < nm.length; pixel++) {
      const count = ((bytes.charCodeAt(2 * pixel + 1) << 24) >> 16) | bytes.charCodeAt(2 * pixel);
      const height = (nm[pixel] = count === NO_DATA ? NaN : 1e3 * (offset + count * step_um));
      if (height < low) low = height;
      if (height > high) high = height;
    }
    // A scale that followed every frame would hide what changes.
    const reach = Math.max(-low, high, 10);
    if (reach > 1.15 * this.#limit || reach < 0.4 * this.#limit) this.#limit = roundedUp(reach);
    const limit = this.#limit;
    paint(this.#card.querySelector(".map"), columns, rows, (pixel) => 0.5 + nm[pixel] / (2 * limit));
    label(this.#card, SIGNED, `−${limit}`, `+${limit} nm`);
    return high - low;
  }
}

export class Actuators {
  #card;
  #places = [];
  #pitch = 1;
  #half = 0;

  constructor(card) {
    this.#card = card;
  }

  // Their places as shares of a square.
  lay(positions) {
    const axes = [0, 1].map((axis) => positions.map((place) => place[axis]));
    const [top, left] = axes.map((values) => (Math.min(...values) + Math.max(...values)) / 2);
    const extent = Math.max(...axes.map((values) => Math.max(...values) - Math.min(...values)));
    let nearest = extent || 1;
    for (const [y, x] of positions) {
      for (const [v, u] of positions) nearest = Math.min(nearest, Math.hypot(y - v, x - u) || nearest);
    }
    const side = extent + nearest;
    this.#pitch = nearest / side;
    this.#places = positions.map(([y, x]) => [0.5 + (x - left) / side, 0.5 + (y - top) / side]);
  }

  nearest(x, y) {
    const distances = this.#places.map(([u, v]) => Math.hypot(u - x, v - y));
    return distances.indexOf(Math.min(...distances));
  }

  draw({ command, saturated, stuck }, chosen) {
    const [least, most] = [Math.min(...command), Math.max(...command)];
    const needed = Math.max((most - least) / 2, 0.02);
    if (needed > this.#half || needed < 0.4 * this.#half) this.#half = Math.min(roundedUp(needed), 0.5);
    const middle = Math.round(50 * (least + most)) / 100;
    const low = Math.max(0, Math.min(middle - this.#half, 1 - 2 * this.#half));
    label(this.#card, LEVEL, low.toFixed(2), (low + 2 * this.#half).toFixed(2));

    const { pen, width } = fitted(this.#card.querySelector(".map"));
    const size = 0.86 * this.#pitch * width;
    const outline = (actuator) => {
      const [x, y] = this.#places[actuator];
      pen.beginPath();
      pen.roundRect(x * width - size / 2, y * width - size / 2, size, size, size / 4);
    };
    command.forEach((value, actuator) => {
      outline(actuator);
      pen.fillStyle = `rgb(${shade(LEVEL, (value - low) / (2 * this.#half))})`;
      pen.fill();
    });
    pen.lineWidth = 2;
    for (const [marked, colour] of [[saturated, "#ff9d2e"], [stuck, "#ff4d5e"], [[chosen], "#fff"]]) {
      pen.strokeStyle = colour;
      for (const actuator of marked.filter((number) => this.#places[number])) {
        outline(actuator);
        pen.stroke();
      }
    }
  }
}
