// Charts, drawn by BokehJS. Titles and keys are HTML, so that they wrap and are never read as TeX.

import { element, indices, INK, MUTED, RULE } from "./common.js";

export const FONT = "system-ui, Segoe UI, Roboto, Helvetica, Arial, sans-serif";

/** @param {object} options */
export function newFigure(options) {
  return Bokeh.Plotting.figure({
    sizing_mode: "stretch_both",
    tools: [],
    toolbar_location: null,
    outline_line_color: null,
    ...options,
  });
}

/**
 * @param {Figure} figure
 * @param {PlotBox} box
 */
export async function showFigure(figure, box) {
  const view = await Bokeh.Plotting.show(figure, box);
  box.view = view; // for printing
  await view.ready;
}

/**
 * Add a glyph whose coordinates are the columns of `data`.
 * @param {Figure} figure
 * @param {string} kind
 * @param {Record<string, unknown[]>} data
 * @param {object} look
 */
export function addGlyph(figure, kind, data, look) {
  const source = new Bokeh.ColumnDataSource({ data });
  const fields = Object.fromEntries(Object.keys(data).map((field) => [field, { field }]));
  const positional = /^[hv]span$/.test(kind) ? [fields.x ?? fields.y] : []; // a span insists on it
  const renderer = figure[kind](...positional, { ...fields, ...look, source });
  renderer.setv({ selection_glyph: null, nonselection_glyph: null });
  return renderer;
}

/**
 * @param {Figure} figure
 * @param {Renderer} renderer
 * @param {(index: number) => string} tipAt
 */
export function addTips(figure, renderer, tipAt) {
  const tooltips = (_, { index }) =>
    element("div", { style: "white-space: pre-line" }, tipAt(index));
  figure.add_tools(
    new Bokeh.HoverTool({ renderers: [renderer], tooltips, point_policy: "follow_mouse" }),
  );
}

export const gapsAsNaN = (values) => values.map((value) => value ?? NaN);
export const largeTicks = () => new Bokeh.NumeralTickFormatter({ format: "0.[000]a" });

/** @param {Figure} figure */
export function styleAxes(figure) {
  for (const axis of [...figure.xaxes, ...figure.yaxes]) {
    axis.setv({
      axis_line_color: null,
      major_tick_line_color: null,
      minor_tick_line_color: null,
      major_label_text_color: MUTED,
      major_label_text_font: FONT,
      major_label_text_font_size: "12px",
      major_label_standoff: 2,
    });
    axis.ticker.desired_num_ticks = 5;
  }
  figure.grid.grid_line_color = RULE;
}

/**
 * Break a label into at most three lines of about `width` letters.
 * @param {string} label
 * @param {number} width
 */
function wrapped(label, width) {
  const lines = label.match(new RegExp(`\\S.{0,${width - 1}}(?=\\s|$)|\\S{${width}}`, "gu")) ?? [
    "",
  ];
  return lines.length > 3 ? [...lines.slice(0, 2), `${lines[2]}\u2026`] : lines;
}

/**
 * @param {Figure} figure
 * @param {PlotBox} box
 * @param {string[]} rows
 */
function labelRows(figure, box, rows) {
  const axis = figure.yaxes[0];
  axis.setv({
    ticker: new Bokeh.FixedTicker({ ticks: indices(rows.length) }),
    major_label_text_color: INK,
  });
  figure.ygrid.grid_line_color = null;
  let last = 0;
  function relabel() {
    const width = Math.floor((box.clientWidth || 600) / 15);
    if (width === last) return;
    last = width;
    const labels = rows.map((row) => wrapped(row, Math.max(width, 8)));
    const lines = Math.max(...labels.map((label) => label.length));
    box.style.height = `${36 + rows.length * (13 + 14 * lines)}px`;
    axis.major_label_overrides = new Map(
      labels.map((label, row) => [row, new Bokeh.PlainText({ text: label.join("\n") })]),
    );
  }
  relabel();
  new ResizeObserver(() => requestAnimationFrame(relabel)).observe(box);
}

/**
 * @param {HTMLElement} root
 * @param {ChartSpec} spec
 */
export function startChart(root, { rows, zero, glyphs }) {
  const box = root.querySelector(".plot");
  const ranges = rows
    ? { y_range: new Bokeh.Range1d({ start: rows.length - 0.5, end: -0.5 }) }
    : {};
  const figure = newFigure({ output_backend: "svg", min_border_right: 16, ...ranges });
  styleAxes(figure);
  if (zero)
    addGlyph(figure, rows ? "vspan" : "hspan", rows ? { x: [0] } : { y: [0] }, {
      line_color: MUTED,
    });
  for (const { kind, data, tips, look } of glyphs) {
    const columns = Object.entries(data).map(([name, values]) => [name, gapsAsNaN(values)]);
    const renderer = addGlyph(figure, kind, Object.fromEntries(columns), look);
    if (tips) addTips(figure, renderer, (index) => tips[index]);
    for (const [name, values] of columns) {
      const axis = /^(x|left|right)/.test(name) ? figure.xaxes[0] : figure.yaxes[0];
      if (values.some((value) => Math.abs(value) >= 1e4)) axis.formatter = largeTicks();
    }
  }
  if (rows) labelRows(figure, box, rows);
  return showFigure(figure, box);
}

// A plot cannot be laid out again while the page prints, so a picture of it is printed instead.
export function makeStills() {
  for (const box of /** @type {Iterable<PlotBox>} */ (document.querySelectorAll(".plot"))) {
    if (box.nextElementSibling?.classList.contains("still")) box.nextElementSibling.remove();
    if (!box.view || !box.clientWidth) continue;
    const layer = box.view.export();
    const still = layer.ctx.get_svg ? layer.ctx.get_svg() : layer.canvas;
    if (layer.ctx.get_svg)
      still.setAttribute("viewBox", `0 0 ${box.clientWidth} ${box.clientHeight}`);
    still.setAttribute("class", "still");
    still.setAttribute("style", "height: auto");
    box.after(still);
  }
}
