// The data that ecumene/report/*.py write into a page, and what the scripts use of BokehJS.

// BokehJS comes from Bokeh's Python package, which has no type declarations.
declare const Bokeh: any;
type Figure = any;
type Renderer = any;

/** A page holds no SVG of its own, so what a class or an attribute selects is an HTML element. */
type Selector = `${"." | "[" | ":"}${string}` | `${string} ${string}`;
interface ParentNode {
  querySelector(selector: Selector): HTMLElement;
  querySelectorAll(selector: Selector): NodeListOf<HTMLElement>;
}

/** The box of a plot, which keeps Bokeh's view once that is drawn. */
type PlotBox = HTMLElement & { view?: any };
type Bounds = [west: number, south: number, east: number, north: number];
/** The coordinates of each place, by polygon and by ring. */
type Rings = [xs: number[][][][], ys: number[][][][]];

interface Column {
  heading: string;
  cells: string[];
  /** The numbers behind the cells, or null for a column of text. */
  values: number[] | null;
}

interface TableSpec {
  columns: Column[];
  most: number;
  name: string;
}

interface ChartSpec {
  rows: string[] | null;
  zero: boolean;
  glyphs: { kind: string; data: Record<string, number[]>; tips: string[] | null; look: object }[];
}

interface Frame {
  bounds: Bounds;
  /** How much longer a unit of y is on the ground than a unit of x. */
  stretch: number;
}

interface MapsSpec extends Frame {
  /** The value of each menu, and the address of the picture that they choose. */
  pictures: [key: string[], address: string][];
}

interface PlacesMap extends Frame {
  x: number[];
  y: number[];
  shapes: Rings | null;
  picture: string | null;
  outlines?: Rings;
  land?: boolean;
}

interface MeasureSpec {
  label: string;
  format: string;
  /** Where each place's history starts in `times` and `values`. */
  starts: number[];
  times: number[];
  values: number[];
  /** By scenario: the forecast and its two bounds, each by place and then by year. */
  futures: number[][][];
}

interface ExplorerSpec {
  ids: string[];
  names: string[];
  details: string[];
  facts: Column[];
  parts: [label: string, heading: string][];
  listed: string[] | null;
  nouns: [one: string, many: string];
  times: number[];
  scenarios: string[];
  measures: MeasureSpec[];
  observed: string;
  interval: string;
  absent: string;
  colourBy: string[];
  palettes: { rising: string[]; signed: string[] };
  map: PlacesMap | null;
}

type Measure = import("./measure.js").Measure;
type Viewport = import("./maps.js").Viewport;

/** What the reader has chosen. All but the measure are positions in the spec's lists. */
interface State {
  measure?: Measure;
  place: number;
  scenario?: number;
  year?: number;
  colour?: number;
}
