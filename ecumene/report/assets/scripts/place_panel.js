// The chart, the figures and the download of one place.

import {
  BLUE,
  download,
  element,
  indices,
  INK,
  keyEntry,
  MISSING,
  MUTED,
  ORANGE,
  part,
} from "./common.js";
import { addGlyph, addTips, largeTicks, newFigure, showFigure, styleAxes } from "./charts.js";

const OTHER_SCENARIOS = [ORANGE, "#2e8b6a", "#c4452f", "#7d5ba6", "#b59b5b"];
const scenarioColour = (k) => (k ? OTHER_SCENARIOS[(k - 1) % OTHER_SCENARIOS.length] : BLUE);

/**
 * The chart of one place. It returns the function that redraws it.
 * @param {HTMLElement} panel
 * @param {ExplorerSpec} spec
 * @param {State} state
 */
export function placeChart(panel, spec, state) {
  const figure = newFigure({ output_backend: "svg", min_border_right: 16 });
  styleAxes(figure);
  const add = (kind, names, look) =>
    addGlyph(figure, kind, Object.fromEntries(names.map((name) => [name, []])), look);
  const floor = add("hspan", ["y"], { line_color: MUTED });
  const band = add("varea", ["x", "y1", "y2"], { fill_alpha: 0.18 });
  const lines = add("multi_line", ["xs", "ys", "line_color", "line_width"], {});
  const past = add("line", ["x", "y"], { line_color: INK, line_width: 1.5 });
  const counts = add("scatter", ["x", "y"], { color: INK, size: 5 });
  const now = add("scatter", ["x", "y"], {
    fill_color: "#ffffff",
    line_color: "#d62718",
    line_width: 2,
    size: 9,
  });
  addTips(figure, counts, (k) => {
    const { times, values } = state.measure.history(state.place);
    return `${+times[k].toFixed(1)}: ${state.measure.write(values[k])}`;
  });

  function redraw() {
    const { measure, place, scenario, year } = state,
      { times, values } = measure.history(place);
    const scaled = (numbers) => numbers.map((number) => measure.scale * number);
    const paths = spec.scenarios.map((_, s) => {
      const rows = spec.times
        .map((time, t) => [time, ...measure.forecast(place, s, t)])
        .filter((row) => !Number.isNaN(row[1]));
      if (rows[0]?.[0] > times.at(-1))
        rows.unshift([times.at(-1), ...Array(3).fill(values.at(-1))]);
      return indices(4).map((k) => rows.map((row) => (k ? measure.scale * row[k] : row[k])));
    });
    const [x, , y1, y2] = paths[scenario] ?? [[], [], [], []];
    band.data_source.data = { x, y1, y2 };
    band.glyph.fill_color = scenarioColour(Math.max(scenario, 0));
    lines.data_source.data = {
      xs: paths.map((path) => path[0]),
      ys: paths.map((path) => path[1]),
      line_color: paths.map((_, s) => scenarioColour(s)),
      line_width: paths.map((_, s) => (s === scenario ? 3 : 1)),
    };
    past.data_source.data = counts.data_source.data = { x: times, y: scaled(values) };
    counts.glyph.size = times.length > 25 ? 3 : 5;
    now.data_source.data = {
      x: [spec.times[year]],
      y: scaled([measure.value(place, scenario, year)]),
    };
    floor.data_source.data = { y: measure.format === ",.0f" ? [0] : [] };
    const large = [...values, ...y2].some((value) => Math.abs(value) >= 1e4);
    figure.yaxes[0].formatter = large ? largeTicks() : new Bokeh.BasicTickFormatter();
    panel.querySelector(".axis").textContent = measure.label + (measure.scale > 1 ? ", %" : "");
    panel
      .querySelector(".key")
      .replaceChildren(
        keyEntry(spec.observed, "dot", INK),
        ...spec.scenarios.map((name, s) => keyEntry(name, "line", scenarioColour(s))),
        ...(paths.length ? [keyEntry(spec.interval, "band", scenarioColour(scenario))] : []),
      );
  }

  return { redraw, shown: showFigure(figure, panel.querySelector(".plot")) };
}

/**
 * @param {string} heading
 * @param {string[]} cells
 * @param {string} className
 */
function tableRow(heading, cells, className = "") {
  const numbers = cells.map((cell) => element("td", { className: "number" }, cell));
  return element("tr", { className }, element("th", { scope: "row" }, heading), ...numbers);
}

/**
 * @param {ExplorerSpec} spec
 * @param {Measure} measure
 * @param {number} place
 * @param {number} scenario
 * @param {number} year
 */
function headline(spec, measure, place, scenario, year) {
  if (!spec.scenarios.length) return [];
  const [value, lower, upper] = measure.forecast(place, scenario, year),
    when = +spec.times[year].toFixed(2);
  if (Number.isNaN(value))
    return [`There is no figure for ${when} under ${spec.scenarios[scenario]}.`];
  const interval = lower < upper ? ` (${measure.write(lower)} to ${measure.write(upper)})` : "";
  return [element("strong", {}, measure.write(value)), ` in ${when}${interval}`];
}

/**
 * @param {HTMLElement} panel
 * @param {ExplorerSpec} spec
 * @param {Measure[]} measures
 * @param {State} spec
 */
export function describePlace(panel, spec, measures, { measure, place, scenario, year }) {
  const { times, values } = measure.history(place),
    when = +spec.times[year].toFixed(2);
  const rows = spec.scenarios.map((name, s) => {
    const [value, lower, upper] = measure.forecast(place, s, year).map(measure.write);
    const interval = lower === upper ? MISSING : `${lower} to ${upper}`;
    return tableRow(`${name}, ${when}`, [value, interval], s === scenario ? "chosen" : "");
  });
  if (!rows.length) {
    for (const each of measures) {
      rows.push(
        tableRow(
          each.label,
          [each.write(each.value(place, 0, year))],
          each === measure ? "chosen" : "",
        ),
      );
    }
  } else if (times.length) {
    rows.unshift(
      tableRow(`${spec.observed}, ${Math.floor(times.at(-1))}`, [measure.write(values.at(-1)), ""]),
    );
  }
  for (const [label, heading] of spec.parts) {
    const share = spec.facts.find((fact) => fact.heading === heading).values[place] ?? NaN;
    rows.push(
      tableRow(`${label}, ${when}`, [
        measure.write(share * measure.value(place, scenario, year)),
        "",
      ]),
    );
  }
  const headings = spec.scenarios.length
    ? [measure.label, spec.interval]
    : [spec.times.length > 1 ? String(when) : ""];
  const head = element(
    "tr",
    {},
    element("th", {}),
    ...headings.map((text) => element("th", { className: "number" }, text)),
  );
  panel.querySelector("h3").textContent = spec.names[place];
  panel.querySelector(".detail").textContent = spec.details[place];
  panel
    .querySelector(".headline")
    .replaceChildren(...headline(spec, measure, place, scenario, year));
  part(panel, "values").replaceChildren(element("thead", {}, head), element("tbody", {}, ...rows));
  const facts = spec.facts.map(({ heading, cells }) => tableRow(heading, [cells[place]]));
  part(panel, "facts").replaceChildren(element("tbody", {}, ...facts));
}

/**
 * @param {ExplorerSpec} spec
 * @param {Measure[]} measures
 * @param {number} place
 */
export function downloadPlace(spec, measures, place) {
  const rows = measures.flatMap((measure) => {
    const { times, values } = measure.history(place);
    const past = times.map((time, k) => [spec.observed, time || null, values[k], null, null]);
    const ahead = spec.scenarios.flatMap((name, s) =>
      spec.times.map((time, t) => [name, time, ...measure.forecast(place, s, t)]),
    );
    const known = [...past, ...ahead].filter((row) => !Number.isNaN(row[2]));
    return known.map((row) => [spec.ids[place], spec.names[place], measure.label, ...row]);
  });
  const name = spec.names[place]
    .replace(/[^\p{L}\p{M}\p{N}]+/gu, "-")
    .replace(/^-|-$/g, "")
    .slice(0, 60);
  download(name || "place", [
    ["id", "name", "measure", "series", "year", "value", "lower", "upper"],
    ...rows,
  ]);
}
