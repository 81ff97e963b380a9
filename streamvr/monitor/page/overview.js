// A card for each camera. Its words come with the state.

import { labelOf, linkTo, sources, usualAfter, usualBefore } from "./cameras.js";
import { byId, fromTemplate, readPicture, request, setText, sleep, surface, timeOfDay, toned } from "./common.js";

const THUMBNAIL_EVERY_MS = 1500;
const overview = byId("overview");
let cards = new Map(); // by the source's place

export function makeCards(nodes) {
  cards = new Map();
  for (const place of sources(nodes)) {
    const [root, after] = [fromTemplate("camera"), usualAfter(nodes, place)];
    Object.assign(root.querySelector("a"), { href: linkTo(nodes[place]), textContent: labelOf(nodes[place]) });
    cards.set(place, { root, view: { before: usualBefore(nodes, after), after }, flowing: false });
  }
  overview.replaceChildren(...[...cards.values()].map((card) => card.root));
  document.body.classList.toggle("several", cards.size > 1);
}

export function showCards({ nodes, host }, chosen) {
  for (const [place, card] of cards) {
    const { summary } = nodes[place];
    const past = summary.faults.length ? null : summary.past_faults.at(-1);
    const texts = {
      ".condition": summary.condition,
      ".faults": summary.faults.join("; "),
      ".advice": summary.advice,
      ".treatment": [summary.picture, summary.action].filter(Boolean).join(" "),
      ".past": past && `Its last fault is over, since ${timeOfDay(past.ended)}.`,
      ".output": summary.output,
      // A server on all addresses goes by the machine's own name, which others may not know.
      ".address": summary.address?.replace(`//${host}:`, `//${location.hostname}:`),
    };
    for (const [selector, text] of Object.entries(texts)) setText(card.root.querySelector(selector), text ?? "");
    card.flowing = summary.flowing;
    card.root.querySelector("a").ariaCurrent = place === chosen;
    toned(card.root, summary.tone).classList.toggle("down", !summary.flowing);
    card.root.classList.toggle("chosen", place === chosen);
  }
}

/** Scrolls the list of cards, and not the page. */
export function revealCard(place) {
  const [card, list] = [cards.get(place).root, overview].map((each) => each.getBoundingClientRect());
  overview.scrollTop += Math.min(card.top - list.top, Math.max(0, card.bottom - list.bottom));
}

function isInSight(canvas) {
  const [own, list] = [canvas, overview].map((each) => each.getBoundingClientRect());
  return own.width > 0 && own.bottom > Math.max(0, list.top) && own.top < Math.min(innerHeight, list.bottom);
}

async function drawThumbnail({ root, view }) {
  const picture = await readPicture(await request(`picture?${new URLSearchParams({ ...view, small: 1 })}`));
  if (!picture) return;
  const { context, width, height } = surface(root.querySelector("canvas"));
  const across = Math.min(width, height * picture.after.shape);
  const down = across / picture.after.shape;
  const [left, top] = [(width - across) / 2, (height - down) / 2];
  for (const [half, image] of [picture.images.before, picture.images.after].entries()) {
    const part = [(half * image.width) / 2, 0, image.width / 2, image.height];
    context.drawImage(image, ...part, left + (half * across) / 2, top, across / 2, down);
  }
  context.fillStyle = "#fff";
  context.fillRect(width / 2 - 0.5, top, 1, down);
  for (const image of Object.values(picture.images)) image.close();
  root.querySelector("canvas").dataset.number = picture.number;
}

/** Only the pictures in sight are made, so their cost does not grow with the number of cameras. */
async function follow() {
  for (;;) {
    const turn = sleep(THUMBNAIL_EVERY_MS);
    for (const card of document.hidden ? [] : cards.values()) {
      if (card.flowing && isInSight(card.root.querySelector("canvas"))) await drawThumbnail(card).catch(() => {});
    }
    await turn;
  }
}

follow();
