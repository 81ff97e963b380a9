// Names and messages come from files and cameras, so they reach the page through textContent alone.

const TOUCH_SLACK = 10; // pixels

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const byId = (id) => document.getElementById(id);
export const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const isPressed = (button) => button.getAttribute("aria-pressed") === "true";
export const press = (button, pressed) => button.setAttribute("aria-pressed", pressed);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Leaves unchanged text alone, so that it can be selected. */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

export const figure = (value) => (value == null ? "–" : value.toFixed(value < 99.95 ? 1 : 0));

export function timeOfDay(seconds) {
  const date = new Date(1000 * seconds);
  return date.toDateString() === new Date().toDateString() ? date.toLocaleTimeString() : date.toLocaleString();
}

/** Leaves an unchanged list alone, so that its links can be clicked. `make` gives an item's children. */
export function setList(list, items, make) {
  const key = JSON.stringify(items);
  if (list.key === key) return;
  list.key = key;
  list.replaceChildren(...items.map((item) => toned(element("li", {}, ...make(item)), item.tone)));
}

export function toned(target, tone) {
  target.dataset.tone = tone;
  return target;
}

/** Takes a link's token out of the address, and tells whether there was one. */
export function forgetToken() {
  const given = new URLSearchParams(location.search).has("token");
  if (given) history.replaceState(null, "", location.pathname + location.hash);
  return given;
}

export const post = (value) => ({
  method: "POST",
  headers: { "Content-Type": "application/json" },
  body: JSON.stringify(value),
});

/** Calls `move` for each step of a drag. A finger must first go sideways, since it may be scrolling. */
export function followDrag(target, down, move, { anyDirection = false } = {}) {
  let dragging = down.pointerType !== "touch" || anyDirection;
  target.setPointerCapture(down.pointerId);
  target.onpointermove = (event) => {
    const [across, along] = [event.clientX - down.clientX, event.clientY - down.clientY].map(Math.abs);
    dragging ||= across > Math.max(TOUCH_SLACK, 2 * along);
    if (dragging) move(event);
  };
  target.onpointerup = target.onpointercancel = () => (target.onpointermove = null);
  if (dragging) move(down);
}

export async function request(path, options = {}) {
  const response = await fetch(`page/${path}`, { signal: AbortSignal.timeout(30_000), ...options });
  if (response.status === 401) location.reload(); // a new run has a new token
  if (!response.ok) throw new Error(await response.text());
  return response;
}

/** What is known of a pair of frames, with its `images`. Null if the server had none. */
export async function readPicture(response) {
  if (response.status === 204) return null;
  const { facts, ...files } = Object.fromEntries(await response.formData());
  const images = {};
  for (const [name, file] of Object.entries(files)) images[name] = await createImageBitmap(file);
  return { ...JSON.parse(await facts.text()), images };
}

/** A cleared context with one unit to a CSS pixel, and the size in those units. */
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const pixels = [width, height].map((length) => Math.round(length * devicePixelRatio));
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
  const context = canvas.getContext("2d");
  context.reset();
  context.scale(devicePixelRatio, devicePixelRatio);
  return { context, width, height };
}
