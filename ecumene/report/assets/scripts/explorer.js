// A map and a search box that bring up a place's history, forecast and other figures.

import { formatter, indices, linkMenu, MISSING, part } from "./common.js";
import { startTable } from "./tables.js";
import { Measure } from "./measure.js";
import { startSearch } from "./search.js";
import { placeMap } from "./place_map.js";
import { describePlace, downloadPlace, placeChart } from "./place_panel.js";

/**
 * The table of every place in the chosen year. It returns the function that redraws it.
 * @param {HTMLElement} root
 * @param {ExplorerSpec} spec
 * @param {Measure[]} measures
 * @param {State} state
 * @param {(row: number) => void} pick
 */
function placeList(root, spec, measures, state, pick) {
  const places = indices(spec.ids.length),
    most = 10;
  const text = (heading, cells) => ({
    heading,
    cells: cells.map((cell) => cell || MISSING),
    values: null,
  });
  /**
   * @param {string} heading
   * @param {(value: number) => string} write
   * @param {(place: number) => number} valueOf
   */
  function numbers(heading, write, valueOf) {
    const values = places.map(valueOf).map((value) => (Number.isFinite(value) ? value : null));
    return { heading, values, cells: values.map(write) };
  }

  /** @param {State} spec */
  function figures({ measure, scenario, year }) {
    if (!spec.scenarios.length) {
      return measures.map((each) =>
        numbers(each.label, each.write, (place) => each.value(place, 0, year)),
      );
    }
    const last = (name) => (place) => measure.history(place)[name].at(-1);
    const ahead = (k) => (place) => measure.forecast(place, scenario, year)[k];
    const growth = (place) => measure.shade("growth", place, scenario, year);
    return [
      numbers(String(+spec.times[year].toFixed(2)), measure.write, ahead(0)),
      numbers(`${spec.interval}: from`, measure.write, ahead(1)),
      numbers("Up to", measure.write, ahead(2)),
      ...(spec.colourBy.includes("growth")
        ? [numbers("Growth (% a year)", formatter(".1f"), growth)]
        : []),
      numbers(`Last ${spec.observed.toLowerCase()}`, measure.write, last("values")),
      numbers("In", (time) => (time === null ? MISSING : String(Math.floor(time))), last("times")),
    ];
  }

  const columns = () => [
    text("Name", spec.names),
    ...figures(state),
    ...spec.facts.filter(({ heading }) => spec.listed.includes(heading)),
    ...(spec.details.some(Boolean) ? [text("Region", spec.details)] : []),
    ...(spec.ids.some((id, place) => id !== spec.names[place]) ? [text("Id", spec.ids)] : []),
  ];
  part(root, "more").hidden = part(root, "count").hidden = places.length <= most;
  part(root, "count").textContent =
    `${most} of ${formatter(",.0f")(places.length)} rows are shown.`;
  let replace;
  return () => {
    const when = spec.times.length > 1 ? ` in ${+spec.times[state.year].toFixed(2)}` : "";
    const under = spec.scenarios.length
      ? `. ${state.measure.label}, under ${spec.scenarios[state.scenario]}`
      : "";
    root.querySelector(".caption").textContent = `The ${spec.nouns[1]}${when}${under}`;
    if (replace) replace(columns());
    else replace = startTable(root, { columns: columns(), most, name: spec.nouns[1] }, pick);
  };
}

/**
 * Scenarios of different methods may have different years. Move to the nearest that this one has.
 * @param {HTMLSelectElement} menu
 * @param {Measure} measure
 * @param {number} scenario
 */
function offerYears(menu, measure, scenario) {
  const { years } = measure,
    known = new Set();
  measure.futures[scenario][0].forEach((value, k) => value === null || known.add(k % years.length));
  [...menu.options].forEach((option, year) => (option.disabled = !known.has(year)));
  const away = (year) => Math.abs(years[year] - years[menu.selectedIndex]);
  menu.selectedIndex =
    [...known].sort((a, b) => away(a) - away(b) || b - a)[0] ?? menu.selectedIndex;
}

/**
 * @param {HTMLElement} root
 * @param {ExplorerSpec} spec
 */
export function startExplorer(root, spec) {
  const measures = spec.measures.map((each) => new Measure(each, spec.times));
  const panel = root.querySelector(".place"),
    state = { place: 0 };
  const charted = spec.scenarios.length || spec.times.length > 1;
  const chart = charted ? placeChart(panel, spec, state) : null;
  const map = spec.map && placeMap(root, spec, state, choose);
  const list =
    spec.listed &&
    placeList(/** @type {HTMLElement} */ (root.nextElementSibling), spec, measures, state, visit);
  panel.querySelector(".plot").hidden = !charted;

  /** @param {number} place */
  function visit(place) {
    choose(place);
    map?.visit(place);
    root.scrollIntoView();
  }

  /** @param {number} place */
  function choose(place) {
    state.place = place;
    describePlace(panel, spec, measures, state);
    chart?.redraw();
    map?.mark();
  }

  function update() {
    const at = (role) => part(root, role)?.selectedIndex;
    if (spec.scenarios.length)
      offerYears(part(root, "year"), measures[at("measure")], at("scenario"));
    Object.assign(state, {
      measure: measures[at("measure")],
      year: at("year"),
      scenario: at("scenario"),
      colour: at("colour"),
    });
    map?.redraw();
    list?.();
    choose(state.place);
  }

  root.querySelectorAll("select").forEach((menu) => linkMenu(menu, update));
  startSearch(root, spec, visit);
  part(root, "download").addEventListener("click", () =>
    downloadPlace(spec, measures, state.place),
  );
  update();
  return Promise.all([chart?.shown, map?.shown]);
}
