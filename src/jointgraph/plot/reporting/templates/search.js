"use strict";
// Look up a variable. Names reach the page only as text nodes.
//
// The index holds `variables` and `conditions`, by name; `edges`, strongest first, as rows of
// [i, j, q or null, each condition's weight in thousandths, or null if it lacks i or j];
// `degrees`, which also count the edges that the page had no room for; the `level` of a finding;
// and the variable to show `first`.
// `tests` is null, or has the positions of its `conditions`, its `findings` as rows of partial
// correlations in the form of the edges, and their `counts` by variable.
const index = JSON.parse(document.getElementById("index").textContent);
const foldedNames = index.variables.map(fold);
const MOST_MATCHES = 12, MOST_SPOKES = 14, MOST_STARS = 12, LONGEST_LABEL = 12;
const RADIUS = 62, BLUE = "#0072B2", ORANGE = "#E69F00";

function fold(text) {
  return text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").toLowerCase().trim();
}

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const child of children.flat()) node.append(child);
  return node;
}

function html(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function link(j) {
  return html("a", { href: "#search", "data-variable": j }, index.variables[j]);
}

function counted(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

function shortened(name, limit) {
  const letters = [...name], half = limit / 2;
  if (letters.length <= limit) return name;
  return [...letters.slice(0, half), "…", ...letters.slice(1 - half)].join("");
}

function decimal(thousandths, digits) {
  if (thousandths === null) return "n/a";
  return (thousandths / 1000).toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
}

function probability(q) {
  return q < 0.001 ? q.toExponential(0) : String(q);
}

function differs(pair) {
  return pair.q !== null && pair.q < index.level;
}

function pairsOf(j, rows) {
  return rows
    .filter((row) => row[0] === j || row[1] === j)
    .map(([first, second, q, ...values]) => ({ other: first + second - j, q, values }));
}

// The very name first, then names that equal it but for case, start with it, or hold it.
function matching(query) {
  const wanted = fold(query);
  const rank = (j) =>
    index.variables[j] === query.trim() ? 0
    : foldedNames[j] === wanted ? 1
    : foldedNames[j].startsWith(wanted) ? 2 : 3;
  const found = [...foldedNames.keys()].filter((j) => foldedNames[j].includes(wanted));
  return found.sort((a, b) => rank(a) - rank(b));
}

function table(kind, conditions, lastHeading, pairs, cellsOf) {
  const head = html("tr", {},
    html("th", { class: "name" }, "With"),
    conditions.map((name) => html("th", {}, name)),
    lastHeading ? html("th", { class: "name" }, lastHeading) : []);
  const rows = pairs.map((pair) =>
    html("tr", {}, html("td", { class: "name" }, link(pair.other)), cellsOf(pair)));
  return html("div", { class: `table ${kind}`, tabindex: 0 },
    html("table", {}, html("thead", {}, head), html("tbody", {}, rows)));
}

function verdictCell(pair) {
  const verdict = differs(pair) ? "differs" : "none found";
  const text = pair.q === null ? "not tested" : `${verdict}, q = ${probability(pair.q)}`;
  return html("td", { class: `name ${differs(pair) ? "differs" : "quiet"}` }, text);
}

function spoke(pair, k, angle, strongest) {
  const weight = pair.values[k], flipped = angle > 90 && angle < 270;
  const name = index.variables[pair.other];
  const line = svg("path", {
    d: `M0 0H${RADIUS}`,
    stroke: differs(pair) ? ORANGE : BLUE,
    "stroke-width": 1 + (4.5 * Math.abs(weight)) / strongest,
    "stroke-dasharray": weight < 0 ? "5 3" : "none",
  });
  const label = svg("text", {
    y: 4,
    transform: `translate(${RADIUS + 8}) rotate(${flipped ? 180 : 0})`,
    "text-anchor": flipped ? "end" : "start",
  }, svg("title", {}, name), shortened(name, LONGEST_LABEL));
  return svg("g", { transform: `rotate(${angle})`, opacity: weight ? 1 : 0.4 },
    weight ? line : [],
    svg("circle", { cx: RADIUS, r: 3.5 }),
    svg("a", { href: "#search", "data-variable": pair.other }, label));
}

// A neighbour has the same place in every condition.
function star(j, pairs, k) {
  const shown = pairs.slice(0, MOST_SPOKES), condition = index.conditions[k];
  const strongest = Math.max(...pairs[0].values.map(Math.abs));
  const longest = Math.max(...shown.map((pair) => index.variables[pair.other].length));
  const reach = RADIUS + 16 + 7.5 * Math.min(longest, LONGEST_LABEL), half = Math.max(reach, 130);
  const title = { y: -reach - 8, "text-anchor": "middle", "font-size": 13, "font-weight": "bold" };
  const viewBox = `${-half} ${-reach - 26} ${2 * half} ${2 * reach + 26}`;
  return svg("svg", { viewBox, "aria-label": `Neighbours in ${condition}` },
    svg("text", title, `${shortened(index.variables[j], LONGEST_LABEL)} in ${shortened(condition, 20)}`),
    shown.map((pair, place) => spoke(pair, k, (360 * place) / shown.length, strongest)),
    svg("circle", { r: 8, stroke: "#fff" }));
}

function fitted(j) {
  const pairs = pairsOf(j, index.edges), total = index.degrees[j];
  if (total === 0) return [html("p", {}, "It has no edge in the fitted networks.")];
  const cut = pairs.length < total ? ` This page holds ${pairs.length} of them.` : "";
  const lead = html("p", {}, `It has ${counted(total, "neighbour")} in the fitted networks.${cut}`);
  if (pairs.length === 0) return [lead];
  if (pairs.length > MOST_SPOKES) lead.append(` The pictures show the strongest ${MOST_SPOKES}.`);
  const stars = index.conditions.slice(0, MOST_STARS).map((_, k) => star(j, pairs, k));
  const cellsOf = (pair) => [
    ...pair.values.map((weight) => html("td", {}, weight === 0 ? "·" : decimal(weight, 3))),
    ...(index.tests ? [verdictCell(pair)] : []),
  ];
  return [
    lead,
    html("div", { class: "stars" }, stars),
    table("fitted", index.conditions, index.tests && "Test of a difference", pairs, cellsOf),
    html("p", { class: "note" },
      "Fitted weights, shrunk towards zero. A dashed line is negative. A pale name or a dot " +
      "marks an absent edge, which is no evidence of a difference."),
  ];
}

function tested(j) {
  if (!index.tests) return [];
  const pairs = pairsOf(j, index.tests.findings), total = index.tests.counts[j];
  if (total === 0) return [html("p", {}, "None of its pairs was found to differ.")];
  const cut = pairs.length < total ? ` This page holds ${pairs.length} of them.` : "";
  const conditions = index.tests.conditions.map((k) => index.conditions[k]);
  const cellsOf = (pair) =>
    [...pair.values.map((value) => html("td", {}, decimal(value, 2))), verdictCell(pair)];
  return [
    html("p", {}, `It is in ${counted(total, "pair")} found to differ.${cut}`,
      " The partial correlations, unshrunk:"),
    table("tested", conditions, "Test of a difference", pairs, cellsOf),
  ];
}

function show(j) {
  const parts = j === undefined ? [] : [html("h3", {}, index.variables[j]), ...tested(j), ...fitted(j)];
  document.getElementById("neighbours").replaceChildren(...parts);
}

function search(query) {
  const found = matching(query), rest = found.length - MOST_MATCHES;
  const remark = found.length === 0 ? "No variable has that in its name."
    : rest > 0 ? `and ${rest.toLocaleString("en")} more` : "";
  document.getElementById("matches").replaceChildren(...found.slice(0, MOST_MATCHES).map(link), remark);
  show(query.trim() ? found[0] : index.first);
}

document.getElementById("query").addEventListener("input", (event) => search(event.target.value));
document.addEventListener("click", (event) => {
  const chosen = event.target.closest("[data-variable]");
  if (chosen) show(Number(chosen.dataset.variable));
});
document.getElementById("finder").hidden = false;
search("");
