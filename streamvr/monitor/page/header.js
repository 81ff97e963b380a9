// The header: how the cameras are in all, and which of them need what.

import { labelOf, linkTo, sources } from "./cameras.js";
import { byId, element, setList, setText, toned } from "./common.js";

export function showHeader({ nodes, seconds, lost }) {
  const cameras = sources(nodes).map((place) => nodes[place]);
  const { text, tone } = lost ? { text: "Offline", tone: "bad" } : status(cameras);
  setText(toned(byId("status"), tone), text);
  const clock = [seconds / 3600, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  setText(byId("clock"), lost ? "" : clock.map((part) => String(part).padStart(2, "0")).join(":"));
  const offline = { tone, condition: "streamvr does not answer", advice: "Check that it runs and can be reached.", links: [] };
  setList(byId("alerts"), lost ? [offline] : alerts(cameras), alertParts);
}

function status(cameras) {
  if (!cameras.length) return { text: "No cameras", tone: "idle" };
  const withTone = (tone) => cameras.filter(({ summary }) => summary.tone === tone);
  const tone = ["bad", "warn", "good", "idle"].find((each) => withTone(each).length);
  const named = withTone(tone);
  const [{ summary, live, frames, expected_frames: expected }] = named;
  if (cameras.length === 1) {
    const progress = !live && expected ? ` ${Math.min(100, Math.floor((100 * frames) / expected))}%` : "";
    return { text: summary.condition + progress, tone };
  }
  const alike = named.every((camera) => camera.summary.condition === summary.condition);
  return { text: `${alike ? summary.condition : "Trouble"}: ${named.length} of ${cameras.length}`, tone };
}

/** One for each condition that has advice, the gravest first. */
function alerts(cameras) {
  const found = new Map();
  for (const camera of cameras.filter(({ summary }) => summary.advice)) {
    const { condition, tone, advice } = camera.summary;
    if (!found.has(condition)) found.set(condition, { condition, tone, advice, links: [] });
    found.get(condition).links.push({ href: linkTo(camera), textContent: labelOf(camera) });
  }
  return [...found.values()].sort((a, b) => (b.tone === "bad") - (a.tone === "bad"));
}

function alertParts({ condition, advice, links }) {
  const names = links.flatMap((link) => [" ", element("a", link)]);
  return [element("strong", {}, `${condition}.`), ` ${advice}`, ...names];
}
