// What belongs to one camera. Nodes go by their place in the plan, in which each follows its inputs.

const placesOf = (nodes) => [...nodes.keys()];

export const sources = (nodes) => placesOf(nodes).filter((place) => !nodes[place].inputs.length);

/** A link goes by the name, which outlasts a restart. */
export const linkTo = ({ name }) => `#${new URLSearchParams({ camera: name })}`;

export const labelOf = ({ name, type, endpoint }) => (name === type ? (endpoint ?? name) : name);

/** Every node that is connected to a source. */
export function connectedTo(nodes, source) {
  const found = new Set([source]);
  for (const place of found) {
    nodes[place].inputs.forEach((input) => found.add(input));
    nodes.forEach((node, other) => node.inputs.includes(place) && found.add(other));
  }
  return placesOf(nodes).filter((place) => found.has(place));
}

/** The nodes whose pictures stem from a source. */
export function viewable(nodes, source) {
  return placesOf(nodes).filter((place) => nodes[place].lineage[0] === source && nodes[place].gives_frames);
}

/** The node that has done the most to the picture, short of scaling it or joining it to another. */
export function usualAfter(nodes, source) {
  const work = (place) => {
    const types = nodes[place].lineage.map((each) => nodes[each].type);
    return types.includes("compare") ? 0 : types.filter((type) => type !== "scale").length;
  };
  return viewable(nodes, source).reduce((best, place) => (work(place) > work(best) ? place : best), source);
}

/** The earliest node that shows the same part of the scene. */
export function usualBefore(nodes, after) {
  return nodes[after].lineage.findLast((place) => nodes[place].type === "crop") ?? nodes[after].lineage[0];
}
