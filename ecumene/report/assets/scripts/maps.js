// Maps to pan and zoom, and pictures of one grid side by side.

import { element } from "./common.js";
import { addGlyph, newFigure, showFigure } from "./charts.js";

// The ranges of a map pane. They keep the ground's shape whatever the pane's own.
export class Viewport {
  /**
   * @param {Frame} spec
   * @param {PlotBox} box
   */
  constructor({ bounds, stretch }, box) {
    this.bounds = bounds;
    this.stretch = stretch;
    this.box = box;
    this.x = new Bokeh.Range1d();
    this.y = new Bokeh.Range1d();
    this.moved = false;
    const [west, south, east, north] = bounds;
    this.shape = (east - west) / (stretch * (north - south));
    box
      .closest("figure")
      .style.setProperty("--shape", String(Math.min(Math.max(this.shape, 0.9), 2.6)));
    this.reset();
    new ResizeObserver(() => (this.moved ? this.zoom(1) : this.reset())).observe(box);
  }

  get paneShape() {
    return this.box.clientWidth / this.box.clientHeight || this.shape;
  }

  get wholeWidth() {
    return (this.bounds[2] - this.bounds[0]) * Math.max(1, this.paneShape / this.shape);
  }

  /**
   * @param {number} x
   * @param {number} y
   * @param {number} width
   * @param {boolean} moved
   */
  look(x, y, width, moved = true) {
    this.moved = moved;
    const height = width / this.paneShape / this.stretch;
    this.x.setv({ start: x - width / 2, end: x + width / 2 });
    this.y.setv({ start: y - height / 2, end: y + height / 2 });
  }

  /**
   * Move with another pane.
   * @param {Viewport} other
   */
  follow(other) {
    for (const axis of ["x", "y"]) {
      other[axis].change.connect(() => {
        this[axis].setv({ start: other[axis].start, end: other[axis].end });
        this.moved = other.moved;
      });
    }
  }

  /** @param {number} factor */
  zoom(factor) {
    const { x, y } = this;
    this.look((x.start + x.end) / 2, (y.start + y.end) / 2, factor * (x.end - x.start));
  }

  reset() {
    const [west, south, east, north] = this.bounds;
    this.look((west + east) / 2, (south + north) / 2, this.wholeWidth, false);
  }
}

/**
 * @param {HTMLElement} pane
 * @param {Viewport} viewport
 * @param {string} background
 */
export function newMap(pane, viewport, background) {
  const wheel = new Bokeh.WheelZoomTool({ zoom_on_axis: false, speed: 1 / 300 });
  const figure = newFigure({
    x_range: viewport.x,
    y_range: viewport.y,
    x_axis_type: null,
    y_axis_type: null,
    min_border: 0,
    tools: [new Bokeh.PanTool(), wheel],
    background_fill_color: background,
  });
  // The wheel scrolls the page until the reader has clicked the map.
  pane.addEventListener("pointerdown", () => (wheel.active = viewport.moved = true), true);
  pane.addEventListener("mouseleave", () => (wheel.active = false));
  for (const button of pane.querySelectorAll("[data-zoom]")) {
    const factor = +button.dataset.zoom;
    button.addEventListener("click", () => (factor ? viewport.zoom(factor) : viewport.reset()));
  }
  return figure;
}

/**
 * Add a picture that fills `bounds`, and return a function that sets it from a PNG's address.
 * @param {Figure} figure
 * @param {Bounds} spec
 */
export function addPicture(figure, [x, y, east, north]) {
  const look = { x, y, dw: east - x, dh: north - y, origin: "top_left", anchor: "bottom_left" };
  const source = addGlyph(figure, "image_rgba", { image: [] }, look).data_source;
  let latest;
  return async (address) => {
    const image = (latest = element("img", { src: address }));
    await image.decode();
    if (image !== latest) return;
    const { naturalWidth: width, naturalHeight: height } = image;
    const context = element("canvas", { width, height }).getContext("2d");
    context.drawImage(image, 0, 0);
    const pixels = new Uint32Array(context.getImageData(0, 0, width, height).data.buffer);
    const { ndarray } = Bokeh.require("core/util/ndarray");
    source.data = { image: [ndarray(pixels, { dtype: "uint32", shape: [height, width] })] };
  };
}

/**
 * @param {HTMLElement} root
 * @param {MapsSpec} spec
 */
export function startMaps(root, spec) {
  const panes = [...root.querySelectorAll(".pane")];
  const viewports = panes.map((pane) => new Viewport(spec, pane.querySelector(".plot")));
  for (const other of viewports.slice(1)) {
    other.follow(viewports[0]);
    viewports[0].follow(other);
  }
  return Promise.all(
    panes.map(async (pane, place) => {
      const figure = newMap(pane.querySelector(".map"), viewports[place], "#ffffff");
      const setPicture = addPicture(figure, spec.bounds);
      const menus = [...pane.querySelectorAll("select")];

      /**
       * Where no picture has all the chosen values, the menu that moved has its way.
       * @param {number} moved
       */
      async function update(moved) {
        const agrees = (key, k) => k >= key.length || key[k] === menus[k].value;
        const [key, address] =
          spec.pictures.find(([key]) => key.every((_, k) => agrees(key, k))) ??
          spec.pictures.find(([key]) => key[moved] === menus[moved].value);
        menus.forEach((menu, k) => {
          menu.disabled = k >= key.length;
          if (!menu.disabled) menu.value = key[k];
        });
        await setPicture(address);
        pane.dataset.shown = JSON.stringify(key);
      }

      menus.forEach((menu, k) => menu.addEventListener("change", () => update(k)));
      await update(0);
      await showFigure(figure, pane.querySelector(".plot"));
    }),
  );
}
