// Shared by the page's widgets. Text reaches the page only as text nodes, never as markup.

export const INK = "#1f2933";
export const MUTED = "#66727f";
export const RULE = "#e6e9ec";
export const BLUE = "#1f6fa8";
export const ORANGE = "#dd8a1c";
export const MISSING = "\u2013";

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {object} properties
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** @type {(root: Element, role: string) => any} */
export const part = (root, role) => root.querySelector(`[data-role="${role}"]`);
export const indices = (length) => Array.from({ length }, (_, index) => index);

/**
 * A function that writes numbers as a Python format such as ",.0f" or ".1%" does.
 * @param {string} format
 */
export function formatter(format) {
  const [, comma, digits, kind] = format.match(/^(,?)\.(\d+)([f%g])$/);
  const precision =
    kind === "g"
      ? { maximumSignificantDigits: +digits }
      : { minimumFractionDigits: +digits, maximumFractionDigits: +digits };
  const style = kind === "%" ? "percent" : "decimal";
  const numbers = new Intl.NumberFormat("en-US", {
    ...precision,
    style,
    useGrouping: comma === ",",
    roundingMode: "halfEven",
  });
  return (value) => (Number.isFinite(value) ? numbers.format(value) : MISSING);
}

/**
 * @param {string} label
 * @param {string} shape
 * @param {string} colour
 */
export function keyEntry(label, shape, colour) {
  const swatch = element("i", { className: shape });
  swatch.style.setProperty("--colour", colour);
  return element("span", {}, swatch, label);
}

/**
 * Text that a spreadsheet would run gets a leading apostrophe, as in Ecumene's own CSV files.
 * @param {string | number | null} value
 */
function csvField(value) {
  if (typeof value !== "string") return Number.isFinite(value) ? String(value) : "";
  const formula = /^(?![-+]\d+(\.\d+)?$)\s*'*[-=+@]/.test(value);
  return `"${(formula ? `'${value.trimStart()}` : value).replaceAll('"', '""')}"`;
}

/**
 * @param {string} name
 * @param {(string | number | null)[][]} rows
 */
export function download(name, rows) {
  const text = rows.map((row) => `${row.map(csvField).join(",")}\r\n`).join("");
  const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  element("a", { href, download: `${name}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/**
 * Call `changed` when a menu moves. The page's other menus of that name follow, if they can.
 * @param {HTMLSelectElement} menu
 * @param {() => void} changed
 */
export function linkMenu(menu, changed) {
  menu.addEventListener("linked", changed);
  menu.addEventListener("change", () => {
    for (const other of document.querySelectorAll("select")) {
      if (other.name !== menu.name) continue;
      if (![...other.options].some((option) => option.value === menu.value)) continue;
      if (other.dataset.role === "picture") continue;
      other.value = menu.value;
      other.dispatchEvent(new Event("linked"));
    }
  });
}
