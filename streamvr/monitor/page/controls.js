// A slider for each denoiser.

import { byId, clamp, followDrag, fromTemplate, post, request, setText } from "./common.js";

const THUMB_PIXELS = 16;
let sliders = [];

class Slider {
  #sending = false;
  #touchedAt = -Infinity;

  constructor(place, name, named) {
    Object.assign(this, { place, name });
    this.root = fromTemplate("control");
    this.input = this.root.querySelector("input");
    this.input.ariaLabel = `Strength of ${name}`;
    setText(this.root.querySelector("small"), named ? name : "");
    this.input.oninput = () => this.#change(this.input.valueAsNumber);
    this.root.querySelector("button").onclick = () => this.#change(1);
    // A browser's own slider jumps to any finger that lands on it, so it takes keys alone.
    const track = this.root.querySelector(".slider");
    track.onpointerdown = (down) => {
      if (down.button || this.input.disabled || down.target.closest("button")) return;
      followDrag(track, down, ({ clientX }) => this.#dragTo(clientX));
    };
    track.onclick = () => this.input.focus({ preventScroll: true });
  }

  #dragTo(x) {
    const { left, width } = this.input.getBoundingClientRect();
    this.input.value = this.input.max * clamp((x - left - THUMB_PIXELS / 2) / (width - THUMB_PIXELS), 0, 1);
    this.#change(this.input.valueAsNumber);
  }

  /** A state that was asked for before the last change must not undo it. */
  follow(strength, askedAt) {
    if (!this.#sending && askedAt > this.#touchedAt) this.#show(strength);
  }

  #show(strength) {
    this.input.value = this.strength = strength;
    this.input.style.setProperty("--filled", `${(100 * strength) / this.input.max}%`);
    setText(this.root.querySelector("output"), strength ? `${strength.toFixed(2)}×` : "Off");
  }

  /** One request at a time, so that the last value is the one that stays. */
  async #change(strength) {
    this.#show(strength);
    if (this.#sending) return;
    this.#sending = true;
    for (let sent = null; sent !== this.strength; ) {
      sent = this.strength;
      const body = post({ node: this.place, name: this.name, strength: sent });
      await request("strength", body).catch(() => {}); // the slider springs back
    }
    this.#sending = false;
    this.#touchedAt = performance.now();
  }
}

export function makeSliders(nodes, places) {
  const denoisers = places.filter((place) => nodes[place].strength != null);
  sliders = denoisers.map((place) => new Slider(place, nodes[place].name, denoisers.length > 1));
  byId("controls").replaceChildren(...sliders.map((slider) => slider.root));
}

export function showStrengths({ nodes, askedAt, lost }) {
  for (const slider of sliders) {
    slider.follow(nodes[slider.place].strength, askedAt);
    slider.root.classList.toggle("idle", nodes[slider.place].passed_by && !lost);
    for (const part of slider.root.querySelectorAll("input, button")) part.disabled = lost;
  }
}
