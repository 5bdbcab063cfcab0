// The box that finds a place by its name or its id.

import { element, indices } from "./common.js";

/**
 * @param {HTMLElement} root
 * @param {ExplorerSpec} spec
 * @param {(place: number) => void} choose
 */
export function startSearch(root, { ids, names, details, absent }, choose) {
  const input = root.querySelector("input"),
    list = root.querySelector(".matches");
  const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().trim();
  const keys = names.map(plain),
    wider = keys.map((key, k) => `${key}, ${plain(details[k])}`);
  let found = [],
    active = 0;

  /**
   * @param {number} place
   * @param {string} query
   */
  function rank(place, query) {
    if (keys[place] === query) return 0;
    if (plain(ids[place]) === query) return 1;
    if (keys[place].startsWith(query)) return 2;
    if (keys[place].includes(query)) return 3;
    return query.split(/[\s,]+/).every((word) => wider[place].includes(word)) ? 4 : -1;
  }

  /** @param {boolean} shown */
  function open(shown) {
    list.hidden = !shown;
    input.setAttribute("aria-expanded", String(shown));
  }

  /** @param {number} place */
  function pick(place) {
    input.value = names[place];
    open(false);
    choose(place);
  }

  function fill() {
    list.replaceChildren(
      ...found.map((place, k) => {
        const detail = element("span", { className: "detail" }, ` ${details[place]}`);
        const item = element(
          "li",
          { role: "option", ariaSelected: k === active },
          names[place],
          detail,
        );
        item.addEventListener("mousedown", (event) => (event.preventDefault(), pick(place)));
        return item;
      }),
    );
    if (!found.length) list.append(element("li", { className: "detail" }, absent));
  }

  input.addEventListener("input", () => {
    const query = plain(input.value),
      ranks = ids.map((_, place) => rank(place, query));
    found = indices(ids.length).filter((place) => ranks[place] >= 0);
    found = found.sort((a, b) => ranks[a] - ranks[b]).slice(0, 10);
    active = 0;
    fill();
    open(query !== "");
  });
  input.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") open(false);
    if (list.hidden || !found.length) return;
    if (event.key === "Enter") pick(found[active]);
    if (!step) return;
    event.preventDefault();
    active = (active + step + found.length) % found.length;
    fill();
  });
  input.addEventListener("focus", () => input.select());
  input.addEventListener("blur", () => open(false));
}
