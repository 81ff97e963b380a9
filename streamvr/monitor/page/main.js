// Follows the run's state, and hands it to the parts of the page.

import { connectedTo, labelOf, sources, usualAfter, usualBefore, viewable } from "./cameras.js";
import { byId, element, forgetToken, request, setList, setText, sleep, timeOfDay } from "./common.js";
import { makeSliders, showStrengths } from "./controls.js";
import { layOut, showNodes } from "./graph.js";
import { showHeader } from "./header.js";
import { makeCards, revealCard, showCards } from "./overview.js";
import { Plot } from "./plot.js";
import { compare, setTrouble } from "./viewer.js";

const KEPT_SAMPLES = 600;
const PATIENCE_MS = 8000; // a machine that has lost its power refuses nothing
const UNKNOWN = { condition: "Unknown", tone: "idle", flowing: false, faults: [], past_faults: [], notices: [] };
const plots = {
  noise: new Plot(byId("noise"), "levels"),
  delay: new Plot(byId("delay"), "ms"),
  rate: new Plot(byId("rate"), "frames/s"),
};
let state = { nodes: [], lost: true };
let samples = []; // with the readings of `places`
let camera = null;
let places = []; // the nodes that are connected to the camera

async function follow() {
  for (;;) {
    if (!document.hidden) await refresh();
    await sleep(500);
  }
}

async function refresh() {
  const [askedAt, askedFor] = [performance.now(), places];
  const query = new URLSearchParams({ seen: samples.at(-1)?.number ?? 0, nodes: places });
  const fetched = await request(`state?${query}`, { signal: AbortSignal.timeout(PATIENCE_MS) })
    .then((response) => response.json())
    .catch(() => null);
  const isNewRun = fetched && fetched.run !== state.run; // or its cameras have changed
  state = fetched ? { ...fetched, askedAt, lost: false } : forgotten(state);
  if (isNewRun) {
    setText(byId("version"), `streamvr ${state.version}`);
    makeCards(state.nodes);
    return chooseLinkedCamera();
  }
  if (fetched && askedFor === places) samples = [...samples, ...fetched.samples].slice(-KEPT_SAMPLES);
  show();
}

/** The same nodes, of which nothing is known any more. */
function forgotten({ nodes, run }) {
  const blank = (node) => ({ ...node, up: null, failing: false, summary: node.summary && UNKNOWN });
  return { nodes: nodes.map(blank), run, lost: true };
}

function chooseLinkedCamera() {
  const { nodes } = state;
  const linked = new URLSearchParams(location.hash.slice(1)).get("camera");
  const results = sources(nodes).filter((place) => usualAfter(nodes, place) !== place);
  camera = sources(nodes).find((place) => nodes[place].name === linked) ?? results[0] ?? sources(nodes)[0] ?? null;
  places = camera === null ? [] : connectedTo(nodes, camera);
  samples = [];
  layOut(nodes, places);
  makeSliders(state.nodes, places);
  if (camera === null) {
    compare(null);
    return show();
  }
  document.title = `${nodes[camera].name} · streamvr`;
  offer("after", viewable(nodes, camera), usualAfter(nodes, camera));
  chooseAfter();
  revealCard(camera);
}

function offer(side, choices, chosen) {
  byId(side).replaceChildren(...choices.map((place) => new Option(state.nodes[place].name, place)));
  byId(side).value = chosen;
}

const chosen = (side) => Number(byId(side).value);

function chooseAfter() {
  offer("before", state.nodes[chosen("after")].lineage, usualBefore(state.nodes, chosen("after")));
  chooseBefore();
}

function chooseBefore() {
  compare({ before: chosen("before"), after: chosen("after") });
  show();
}

function show() {
  document.body.classList.toggle("lost", state.lost);
  document.body.classList.toggle("empty", camera === null);
  showHeader(state);
  if (camera === null) return;
  const { summary } = state.nodes[camera];
  setText(byId("shown"), labelOf(state.nodes[camera]));
  setTrouble(state.lost ? "Offline" : summary.flowing ? null : summary.condition);
  showCards(state, camera);
  showNodes(state.nodes, state.lost ? null : samples.at(-1)?.readings, chosen("after"));
  showStrengths(state);
  showPlots();
  showMessages();
}

function showPlots() {
  const { nodes } = state;
  if (state.lost) return Object.values(plots).forEach((plot) => plot.show([], "Unknown"));
  const own = places.filter((place) => nodes[place].lineage[0] === camera);
  const series = (candidates, value, upper) => {
    const place = candidates.find((each) => samples.some(({ readings }) => readings[each]?.[value] != null));
    return samples.map(({ seconds, readings }) => ({
      seconds,
      value: readings[place]?.[value],
      upper: readings[place]?.[upper],
    }));
  };
  // An output that is fed by the node on show comes first.
  const feeds = (place) => nodes[place].lineage.includes(chosen("after"));
  const outputs = places.toSorted((a, b) => feeds(b) - feeds(a));
  const denoisers = own.filter((place) => nodes[place].strength != null);
  const unmeasured = denoisers.some((place) => nodes[place].passed_by) ? "while the video is copied" : "yet";
  plots.noise.show(
    series([...denoisers, ...own], "sigma"),
    denoisers.length ? `Not measured ${unmeasured}` : "No node here measures noise",
  );
  plots.delay.show(
    series(outputs, "delay_p50_ms", "delay_p95_ms"),
    nodes[camera].live ? "No frame has been encoded yet" : "Only a live source has a delay",
  );
  plots.rate.show(series([chosen("after")], "frames_per_second"), "");
}

function showMessages() {
  const summaries = places.flatMap((place) => state.nodes[place].summary ?? []);
  const past = ({ text, ended }) => `Over since ${timeOfDay(ended)}: ${text}`;
  const messages = summaries.flatMap(({ faults, past_faults, notices }) => [
    ...faults.map((text) => ({ tone: "bad", text })),
    ...[...past_faults.map(past).reverse(), ...notices].map((text) => ({ tone: "idle", text })),
  ]);
  setList(byId("messages"), messages, ({ text }) => [element("i", { className: "dot" }), text]);
}

byId("after").onchange = chooseAfter;
byId("before").onchange = chooseBefore;
addEventListener("hashchange", chooseLinkedCamera);
addEventListener("click", ({ target }) => {
  if (target.closest(".camera a, #alerts a")) byId("stage").scrollIntoView({ block: "nearest" });
});
forgetToken();
follow();
