// Start every widget, and mark the page as ready when all are drawn.

import { linkMenu, part } from "./common.js";
import { startTable } from "./tables.js";
import { makeStills, startChart } from "./charts.js";
import { startMaps } from "./maps.js";
import { startExplorer } from "./explorer.js";

/** @param {HTMLElement} root */
function startChoice(root) {
  const menu = root.querySelector("select"),
    options = root.querySelectorAll(":scope > .option");
  linkMenu(menu, () => {
    options.forEach((option, k) => (option.hidden = k !== menu.selectedIndex));
    startWidgets();
  });
}

/** @param {HTMLElement} root */
function startMethods(root) {
  const button = root.querySelector("button");
  button.addEventListener("click", async () => {
    const text = part(root, "text");
    getSelection().selectAllChildren(text);
    const copied = await navigator.clipboard?.writeText(text.innerText).then(
      () => true,
      () => false,
    );
    button.textContent = copied ? "Copied" : "Selected: now copy it";
  });
}

const STARTERS = {
  table: startTable,
  chart: startChart,
  maps: startMaps,
  explorer: startExplorer,
  choice: startChoice,
  methods: startMethods,
};
const started = new Set();

// A widget under a menu's other options waits until it is shown.
async function startWidgets() {
  document.documentElement.dataset.ready = "false";
  const waiting = [...document.querySelectorAll("[data-widget]")].filter(
    (root) =>
      !started.has(root) && (root.dataset.widget === "choice" || !root.closest(".option[hidden]")),
  );
  waiting.forEach((root) => started.add(root));
  await Promise.all(
    waiting.map(async (root) => {
      const data = root.querySelector(":scope > script");
      await STARTERS[root.dataset.widget](root, data && JSON.parse(data.textContent));
    }),
  );
  document.documentElement.dataset.ready = "true";
}

if ("Bokeh" in window) Bokeh.set_log_level("warn");
addEventListener("beforeprint", makeStills);
startWidgets();
