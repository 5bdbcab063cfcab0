// Tables that sort and download.

import { download, element, indices, MISSING, part } from "./common.js";

/**
 * Returns a function that replaces the columns. `pick`, if given, is called with a clicked row.
 * @param {HTMLElement} root
 * @param {TableSpec} spec
 * @param {(row: number) => void} pick
 */
export function startTable(root, { columns, most, name }, pick) {
  const count = columns.length ? columns[0].cells.length : 0;
  const collator = new Intl.Collator(undefined, { numeric: true });
  let order = indices(count),
    whole = false,
    sorted = -1,
    rising = false;

  const valueAt = ({ cells, values }, row) =>
    values ? values[row] : cells[row] === MISSING ? null : cells[row];

  /**
   * @param {number} first
   * @param {number} second
   */
  function compare(first, second) {
    const column = columns[sorted],
      a = valueAt(column, first),
      b = valueAt(column, second);
    if (a === null || b === null) return Number(a === null) - Number(b === null);
    return (
      (rising ? 1 : -1) *
      (column.values ? Number(a) - Number(b) : collator.compare(String(a), String(b)))
    );
  }

  /**
   * @param {Column} column
   * @param {number} k
   */
  function heading(column, k) {
    function onclick() {
      rising = k === sorted ? !rising : !column.values;
      sorted = k;
      fill();
      root.querySelectorAll("th button")[k].focus();
    }
    const ariaSort = k !== sorted ? null : rising ? "ascending" : "descending";
    const button = element("button", { type: "button", title: "Sort" }, column.heading);
    return element(
      "th",
      { scope: "col", className: column.values ? "number" : "", ariaSort, onclick },
      button,
    );
  }

  /**
   * @param {Column} spec
   * @param {number} row
   * @param {number} k
   */
  function cell({ cells, values }, row, k) {
    const className = values ? "number" : cells[row].length < 20 ? "short" : "";
    const link =
      pick && !k && element("button", { type: "button", onclick: () => pick(row) }, cells[row]);
    return element("td", { className }, link || cells[row]);
  }

  function fill() {
    if (sorted >= 0) order = indices(count).sort(compare);
    const rows = order.slice(0, whole ? count : most);
    root.querySelector("thead").replaceChildren(element("tr", {}, ...columns.map(heading)));
    root
      .querySelector("tbody")
      .replaceChildren(
        ...rows.map((row) =>
          element("tr", {}, ...columns.map((column, k) => cell(column, row, k))),
        ),
      );
  }

  part(root, "more")?.addEventListener("click", ({ target }) => {
    whole = !whole;
    target.textContent = whole ? "Show fewer" : "Show all";
    part(root, "count").hidden = whole;
    fill();
  });
  part(root, "download").addEventListener("click", () => {
    const rows = order.map((row) => columns.map((column) => valueAt(column, row)));
    download(name, [columns.map((column) => column.heading.trim()), ...rows]);
  });
  fill();
  return (others) => {
    columns = others;
    fill();
  };
}
