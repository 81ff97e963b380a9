// The picture: before and after, the divider, zoom and overlays.

import { byId, clamp, followDrag, isPressed, press, readPicture, request, setText, sleep, surface } from "./common.js";

const LOSS_FADES_MS = 900;
const [stage, canvas, divider] = ["stage", "picture", "divider"].map(byId);

let nodes = null; // the places of the two nodes that are compared
let trouble = null; // why there is no live picture
let paused = false;
let picture = null;
let seen = 0;
let losses = [];
let split = 0.5;
let zoom = 1;
let pan = { x: 0, y: 0 }; // as a share of the picture

/** `pair` is the places `before` and `after`, or null for no picture. */
export function compare(pair) {
  [nodes, picture, seen, losses] = [pair, null, 0, []];
  setText(byId("format"), "");
  pause(false);
}

function pause(wanted) {
  paused = wanted;
  setText(byId("pause"), paused ? "Resume" : "Pause");
  byId("pause").classList.toggle("paused", paused);
  byId("paused").hidden = !paused;
  draw();
}

export function setTrouble(text) {
  trouble = text;
  showVeil();
}

function showVeil() {
  byId("veil").hidden = Boolean(picture) && (!trouble || paused);
  setText(byId("veil"), trouble ?? "Waiting for a picture");
}

/** The next picture is asked for only when the last one is drawn, so nothing queues up. */
async function follow() {
  for (;;) {
    const wanted = nodes && !document.hidden && !paused;
    if (!wanted || !(await fetchPicture().catch(() => sleep(1000)))) await sleep(60);
  }
}

async function fetchPicture() {
  const asked = nodes;
  const query = new URLSearchParams({ ...asked, seen });
  if (zoom > 1) query.set("sharp", 1);
  if (isPressed(byId("mosquito"))) query.set("mosquito", 1);
  const fetched = await readPicture(await request(`picture?${query}`));
  if (!fetched) return false;
  if (asked === nodes && !paused) show(fetched);
  return true;
}

function show(fetched) {
  for (const [name, image] of Object.entries(picture?.images ?? {})) if (name !== "loss") image.close();
  picture = { ...fetched, at: performance.now() };
  seen = canvas.dataset.number = picture.number;
  losses = losses.filter((loss) => picture.at - loss.at < LOSS_FADES_MS);
  if (picture.images.loss) losses.push({ image: picture.images.loss, at: picture.at });
  const sizes = new Set([picture.before, picture.after].map(({ width, height }) => `${width}×${height}`));
  const facts = [[...sizes].join(" → "), `${picture.after.depth}-bit`, `${picture.after.seconds.toFixed(1)} s`];
  if (picture.after.stale) facts.push("the last key frame, until decoding resumes");
  if (!picture.in_step) facts.push("the sides are out of step");
  setText(byId("format"), facts.join(" · "));
  draw();
}

/** Where the picture lies on the stage. */
function placement() {
  const { clientWidth, clientHeight } = stage;
  const shape = picture?.after.shape ?? clientWidth / clientHeight;
  const width = Math.min(clientWidth, clientHeight * shape) * zoom;
  const height = width / shape;
  const slack = (length, room) => Math.max(0, (length - room) / length / 2);
  const [slackX, slackY] = [slack(width, clientWidth), slack(height, clientHeight)];
  pan = { x: clamp(pan.x, -slackX, slackX), y: clamp(pan.y, -slackY, slackY) };
  return [(clientWidth - width) / 2 + pan.x * width, (clientHeight - height) / 2 + pan.y * height, width, height];
}

function draw() {
  const { context, width, height } = surface(canvas);
  const place = placement();
  divider.style.left = `${100 * split}%`;
  divider.setAttribute("aria-valuenow", Math.round(100 * split));
  showVeil();
  if (!picture) return;
  const seam = Math.round(split * width);
  for (const [side, left, right] of [["before", 0, seam], ["after", seam, width]]) {
    context.save();
    context.rect(left, 0, right - left, height);
    context.clip();
    context.beginPath();
    context.imageSmoothingEnabled = zoom < 4;
    context.drawImage(picture.images[side], ...place);
    context.restore();
  }
  const { mosquito } = picture.images;
  if (mosquito && isPressed(byId("mosquito"))) context.drawImage(mosquito, ...place);
  context.imageSmoothingEnabled = false;
  for (const loss of isPressed(byId("loss")) ? losses : []) {
    context.globalAlpha = (1 - (picture.at - loss.at) / LOSS_FADES_MS) ** 2;
    context.drawImage(loss.image, ...place);
  }
}

function moveDivider(share) {
  split = clamp(share, 0, 1);
  draw();
}

stage.addEventListener("pointerdown", (down) => {
  if (down.button || down.target.closest(".tag")) return;
  const pans = zoom > 1 && !divider.contains(down.target);
  const [from, box, [, , width, height]] = [pan, stage.getBoundingClientRect(), placement()];
  const drag = ({ clientX, clientY }) => {
    if (!pans) return moveDivider((clientX - box.left) / box.width);
    pan = { x: from.x + (clientX - down.clientX) / width, y: from.y + (clientY - down.clientY) / height };
    draw();
  };
  followDrag(stage, down, drag, { anyDirection: pans });
});

divider.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: -0.02, ArrowRight: 0.02, Home: -1, End: 1 }[event.key];
  if (!step) return;
  event.preventDefault();
  moveDivider(split + step);
});

byId("pause").addEventListener("click", () => pause(!paused));

for (const button of ["loss", "mosquito"].map(byId)) {
  button.addEventListener("click", () => {
    press(button, !isPressed(button));
    byId("legend").hidden = !isPressed(byId("mosquito"));
    draw();
  });
}

for (const button of byId("zoom").children) {
  button.addEventListener("click", () => {
    for (const other of byId("zoom").children) press(other, other === button);
    zoom = Number(button.value);
    stage.classList.toggle("zoomed", zoom > 1);
    draw();
  });
}

new ResizeObserver(draw).observe(stage);
follow();
