// The nodes as cards, from left to right, with their connections.

import { byId, figure, fromTemplate, setText } from "./common.js";

const graph = byId("graph");
const svg = graph.querySelector("svg");
let cards = new Map(); // by the node's place
let edges = [];

/** `places` are in the plan's order, in which a node follows its inputs. */
export function layOut(nodes, places) {
  const cells = new Map();
  const taken = new Set();
  cards = new Map();
  edges = [];
  for (const place of places) {
    const feeders = nodes[place].inputs.map((input) => cells.get(input));
    const column = 1 + Math.max(0, ...feeders.map((cell) => cell.column));
    let row = feeders[0]?.row ?? 1;
    // The cells that its first connection crosses are kept free too.
    const crossed = () => range((feeders[0]?.column ?? 0) + 1, column).map((each) => `${row}/${each}`);
    while (crossed().some((cell) => taken.has(cell))) row += 1;
    for (const cell of crossed()) taken.add(cell);
    cells.set(place, { row, column });
    cards.set(place, fromTemplate("node"));
    cards.get(place).style.gridArea = `${row} / ${column}`;
    for (const from of new Set(nodes[place].inputs)) {
      edges.push({ from, to: place, path: document.createElementNS(svg.namespaceURI, "path") });
    }
  }
  svg.replaceChildren(...edges.map((edge) => edge.path));
  graph.replaceChildren(svg, ...cards.values());
}

/** Without `readings`, nothing is known of the nodes' rates. */
export function showNodes(nodes, readings, shown) {
  for (const [place, card] of cards) fill(card, nodes[place], readings?.[place] ?? {}, place === shown);
  for (const { from, path } of edges) path.classList.toggle("flowing", readings?.[from]?.frames_per_second > 0);
  connect();
}

function fill(card, node, reading, isShown) {
  const part = (selector) => card.querySelector(selector);
  const details = Object.entries(node.details).map(([name, value]) => `${name} ${value}`);
  const kind = node.endpoint ?? (node.type === node.name ? "" : node.type);
  const texts = {
    h3: node.name,
    ".type": kind,
    ".rate": figure(reading.frames_per_second),
    ".cost": figure(reading.ms_per_frame),
    ".dropped": String(node.dropped),
    ".queue span": node.queue_size ? "queue" : node.in_decoder ? "runs inside its decoder" : `${node.type}, a source`,
    ".fill": node.queue_size ? `${node.queued}/${node.queue_size}` : "",
    ".details": details.join(" · ") || `${node.frames.toLocaleString("en")} frames`,
  };
  for (const [selector, text] of Object.entries(texts)) setText(part(selector), text);
  part(".title").title = `${node.name} ${kind}`;
  part(".dropped").classList.toggle("some", node.dropped > 0);
  part(".bar").hidden = !node.queue_size;
  part(".bar i").style.width = `${(100 * node.queued) / (node.queue_size || 1)}%`;
  part(".bar i").classList.toggle("full", node.live && node.queued >= node.queue_size);
  card.classList.toggle("shown", isShown);
  card.dataset.tone = node.up === false || node.failing ? "bad" : reading.dropping ? "warn" : reading.frames_per_second ? "good" : "";
}

function connect() {
  for (const { from, to, path } of edges) {
    const [a, b] = [cards.get(from), cards.get(to)];
    const [x1, x2] = [a.offsetLeft + a.offsetWidth, b.offsetLeft - 3];
    const [y1, y2] = [a, b].map((card) => card.offsetTop + card.offsetHeight / 2);
    // It changes rows in a gap between columns, and runs along the lower of the two.
    const bend = y2 > y1 ? x1 : x2 - 41;
    const curve = `H${bend}C${bend + 26} ${y1} ${bend + 8} ${y2} ${bend + 32} ${y2}`;
    path.setAttribute("d", `M${x1} ${y1}${curve}H${x2}m-5 -5l5 5l-5 5`);
  }
}

const range = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);

new ResizeObserver(connect).observe(graph);
