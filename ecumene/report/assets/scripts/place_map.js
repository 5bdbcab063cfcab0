// The explorer's map of every place.

import { element, formatter, indices, INK, keyEntry, part } from "./common.js";
import { addGlyph, addTips, FONT, gapsAsNaN, showFigure } from "./charts.js";
import { addPicture, newMap, Viewport } from "./maps.js";

const SEA = "#e2eef5";
const LAND = "#f7f6f1";
const NO_VALUE = "#c5cad0";

/**
 * @param {number[]} values
 * @param {number[]} shares
 */
function quantiles(values, shares) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  return shares.map((share) => sorted[Math.round(share * (sorted.length - 1))] ?? 0);
}

/**
 * Name the first points in view that have room. A text glyph, unlike a label, never reads TeX.
 * @param {Figure} figure
 * @param {Viewport} spec
 * @param {{ x: number[], y: number[] }} points
 * @param {string[]} names
 */
function nameLargest(figure, { x, y, box }, points, names) {
  const source = addGlyph(
    figure,
    "text",
    { x: [], y: [], text: [] },
    {
      x_offset: 8,
      text_baseline: "middle",
      text_font: FONT,
      text_font_size: "11px",
      text_color: INK,
      background_fill_color: "#ffffff",
      background_fill_alpha: 0.65,
      padding: 1,
      level: "annotation",
    },
  ).data_source;

  function rename() {
    const { clientWidth: width, clientHeight: height } = box,
      named = [];
    for (let place = 0; place < names.length && named.length < width / 60; place++) {
      const left = (width * (points.x[place] - x.start)) / (x.end - x.start);
      const up = (height * (points.y[place] - y.start)) / (y.end - y.start);
      const right = left + 16 + 6.5 * names[place].length;
      const free = named.every(
        (other) => Math.abs(other.up - up) > 26 || other.left > right || other.right < left,
      );
      if (free && left > 0 && right < width && up > 8 && up < height - 8)
        named.push({ place, left, right, up });
    }
    const of = (values) => named.map(({ place }) => values[place]);
    source.data = { x: of(points.x), y: of(points.y), text: of(names) };
  }

  let waiting;
  function later() {
    clearTimeout(waiting);
    waiting = setTimeout(rename, 120);
  }
  x.change.connect(later);
  y.change.connect(later);
  rename();
}

/**
 * The map of the places. It returns the functions that redraw it and that move it to a place.
 * @param {HTMLElement} root
 * @param {ExplorerSpec} spec
 * @param {State} state
 * @param {(place: number) => void} choose
 */
export function placeMap(root, spec, state, choose) {
  const { map, names, facts, palettes } = spec,
    places = indices(names.length);
  const pane = root.querySelector(".map"),
    box = pane.querySelector(".plot");
  const [west, south, east, north] = map.bounds;
  root
    .querySelector(".explorer")
    .classList.toggle("broad", east - west > 1.7 * map.stretch * (north - south));
  const viewport = new Viewport(map, box);
  const figure = newMap(pane, viewport, map.land ? SEA : map.picture ? "#ffffff" : LAND);
  const [xs, ys] = map.outlines ?? [[], []];
  if (map.land) addGlyph(figure, "multi_polygons", { xs, ys }, { color: LAND });
  const pictured = map.picture && addPicture(figure, map.bounds)(map.picture);
  addGlyph(
    figure,
    "multi_line",
    { xs: xs.flat(2), ys: ys.flat(2) },
    { line_color: "#a9b1b9", line_width: 0.6 },
  );
  if (map.picture) {
    // Beyond the picture nothing is known of its layers, so the map fades there.
    const around = (low, high, ends) => [
      [
        [
          ends.map((end) => (end ? high + 360 : low - 360)),
          ends.map((end) => (end ? high : low)).reverse(),
        ],
      ],
    ];
    const veil = { xs: around(west, east, [0, 1, 1, 0]), ys: around(south, north, [0, 0, 1, 1]) };
    addGlyph(figure, "multi_polygons", veil, { color: "#ffffff", fill_alpha: 0.6, line_alpha: 0 });
  }

  const kind = map.shapes ? "multi_polygons" : "scatter";
  const where = map.shapes
    ? { xs: map.shapes[0], ys: map.shapes[1] }
    : { x: gapsAsNaN(map.x), y: gapsAsNaN(map.y) };
  if (!map.shapes) nameLargest(figure, viewport, { x: where.x, y: where.y }, names);
  const sized = map.shapes ? {} : { size: places.map(() => 6) };
  const edge = {
    line_color: "#3e4c59",
    line_alpha: 0.55,
    line_width: 0.5,
    fill_alpha: map.shapes ? 1 : 0.92,
  };
  const mapper = new Bokeh.LinearColorMapper({
    palette: palettes.rising,
    low: 0,
    high: 1,
    nan_color: NO_VALUE,
  });
  const filled = { ...edge, fill_color: { field: "fill_color", transform: mapper } };
  const marks = addGlyph(
    figure,
    kind,
    { ...where, ...sized, fill_color: places.map(() => NaN) },
    filled,
  );
  const only = (chosen) =>
    Object.fromEntries(
      Object.keys({ ...where, ...sized }).map((name) => [
        name,
        chosen.map((k) => marks.data_source.data[name][k]),
      ]),
    );
  const ring = addGlyph(figure, kind, only([]), {
    fill_alpha: 0,
    line_color: "#d62718",
    line_width: 3,
  });
  addTips(
    figure,
    marks,
    (place) =>
      `${names[place]}\n${state.measure.write(state.measure.value(place, state.scenario, state.year))}`,
  );
  figure.add_tools(new Bokeh.TapTool({ renderers: [marks] }));
  const { selected } = marks.data_source;
  selected.properties.indices.change.connect(() => {
    if (!selected.indices.length) return;
    choose(Math.max(...selected.indices)); // the last drawn is on top
    selected.indices = [];
  });

  // One scale serves every year and scenario, so that their maps can be compared.
  const scales = new Map();
  /**
   * @param {string} name
   * @param {(place: number, scenario: number, year: number) => number} shade
   */
  function scaleOf(name, shade) {
    const id = `${state.measure.label}\n${name}`;
    if (!scales.has(id)) {
      const cases = indices(spec.scenarios.length || 1).flatMap((s) =>
        spec.times.map((_, year) => [s, year]),
      );
      const some = places.filter((place) => place % Math.ceil(places.length / 2000) === 0);
      const all = cases.flatMap(([scenario, year]) =>
        some.map((place) => shade(place, scenario, year)),
      );
      const [least, low, high, most] = quantiles(all, [0, 0.02, 0.98, 1]);
      scales.set(id, { least, most, ...(low < high ? { low, high } : { low: least, high: most }) });
    }
    return scales.get(id);
  }

  function colour() {
    const { measure, scenario, year } = state,
      name = spec.colourBy[state.colour];
    marks.glyph.fill_alpha = name === "nothing" ? 0 : edge.fill_alpha;
    part(root, "scale").hidden = name === "nothing";
    if (name === "nothing") return places.map(() => NaN);
    const fact = facts.find(({ heading }) => heading === name);
    const percent =
      fact?.cells.some((cell) => cell.endsWith("%")) ?? (measure.scale > 1 && name === "value");
    const shade = fact
      ? (place) => (fact.values[place] ?? NaN) * (percent ? 100 : 1)
      : measure.shade.bind(measure, name);
    let { low, high, least, most } = scaleOf(name, shade);
    const signed = name === "change" || (name === "growth" && low < -high / 3);
    if (signed) low = -(high = Math.max(-low, high));
    const palette = signed ? palettes.signed : palettes.rising;
    const shades = places.map((place) => shade(place, scenario, year));
    mapper.setv({ palette, low, high: high > low ? high : low + 1 });
    const title =
      {
        growth: "Growth since the count before, % a year",
        change: `Change since the last observation${measure.scale > 1 ? ", in points" : ""}`,
        value: measure.label,
      }[fact ? "" : name] ?? name;
    const end = (value, sign) => `${sign}${formatter(",.2g")(value)}${percent ? "%" : ""}`;
    const ramp = keyEntry(
      end(high, most > high ? "\u2265 " : ""),
      "ramp",
      `linear-gradient(to right, ${palette})`,
    );
    ramp.prepend(end(low, least < low ? "\u2264 " : ""));
    const unknown = shades.every(Number.isFinite) ? [] : [keyEntry("no value", "dot", NO_VALUE)];
    part(root, "scale").replaceChildren(element("span", {}, title), ramp, ...unknown);
    return shades.map((value) => (Number.isFinite(value) ? value : NaN));
  }

  function sizes() {
    const { measure, scenario, year } = state;
    const { high } = scaleOf("size", measure.value.bind(measure));
    const widest = Math.min(
      26,
      Math.max(7, Math.sqrt((box.clientWidth * box.clientHeight) / places.length) * 0.75),
    );
    const size = (value) =>
      Math.min(3 * widest, Math.max(3.5, widest * Math.sqrt(value / high) || 0));
    return places.map((place) => size(measure.value(place, scenario, year)));
  }

  function mark() {
    const data = only([state.place]);
    ring.data_source.data = map.shapes ? data : { ...data, size: [data.size[0] + 7] };
  }

  return {
    shown: Promise.resolve(pictured).then(() => showFigure(figure, box)),
    mark,
    redraw() {
      marks.data_source.data = {
        ...where,
        ...(map.shapes ? {} : { size: sizes() }),
        fill_color: colour(),
      };
    },
    /** @param {number} place */
    visit(place) {
      if (map.x[place] === null) return;
      const span = (rings) =>
        quantiles(rings[place].flat(2), [0, 1]).reduce((low, high) => high - low);
      const own =
        map.shapes && Math.max(span(where.xs), span(where.ys) * map.stretch * viewport.paneShape);
      const width = map.shapes ? 6 * own : viewport.wholeWidth * Math.sqrt(40 / places.length);
      if (width < viewport.wholeWidth) viewport.look(map.x[place], map.y[place], width);
      else viewport.reset();
    },
  };
}
