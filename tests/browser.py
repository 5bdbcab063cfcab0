"""Drive a report in headless Chromium, offline, as a reader would."""

import csv
import os
import shutil

import pytest

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
LAPTOP, PHONE = (1280, 800), (375, 740)


def start_chromium():
    """Start the Chromium and the driver on PATH. Selenium is never left to download its own."""
    names = ("chromium", "chromium-browser", "google-chrome")
    program, driver = (
        next(filter(None, map(shutil.which, names)), None),
        shutil.which("chromedriver"),
    )
    if not (program and driver):
        stop = pytest.fail if os.environ.get("ECUMENE_REQUIRE_BROWSER") else pytest.skip
        stop("Chromium and chromedriver are not both on PATH")
    from selenium import webdriver

    os.environ["SE_OFFLINE"] = os.environ["SE_AVOID_STATS"] = "true"
    options = webdriver.ChromeOptions()
    options.binary_location = program
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*FLAGS, *(["--no-sandbox"] if is_root else [])]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


class Page:
    """A report in the browser. `within` is a CSS selector or an element."""

    def __init__(self, driver, downloads):
        self.driver, self.downloads = driver, downloads
        offline = {"offline": True, "latency": 0, "throughput": 0}
        driver.set_network_conditions(**offline)
        saving = {"behavior": "allow", "downloadPath": str(downloads)}
        driver.execute_cdp_cmd("Browser.setDownloadBehavior", saving)

    def open(self, path, size=LAPTOP):
        screen = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        self.driver.get(path.absolute().as_uri())
        self.settle()
        return self

    def wait(self, condition, seconds=15):
        from selenium.webdriver.support.wait import WebDriverWait

        return WebDriverWait(self.driver, seconds, 0.05).until(lambda _: condition())

    def settle(self):
        """Wait until everything is drawn. A console error fails the test."""
        ready = "return document.documentElement.dataset.ready === 'true'"
        self.wait(lambda: self.check_console() or self.run(ready), 60)
        self.driver.execute_async_script("requestAnimationFrame(() => setTimeout(arguments[0]))")
        self.check_console()

    def check_console(self):
        logged = self.driver.get_log("browser")
        assert not (bad := [e["message"] for e in logged if e["level"] in ("SEVERE", "WARNING")]), (
            bad
        )

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def all(self, selector, within=None):
        root = self.find(within) if isinstance(within, str) else within or self.driver
        return root.find_elements("css selector", selector)

    def find(self, selector, within=None):
        return self.all(selector, within)[0]

    def texts(self, selector, within=None):
        return self.run("return arguments[0].map(e => e.textContent)", self.all(selector, within))

    def rows(self, table):
        """The text of each cell of a table's body."""
        script = "return arguments[0].map(row => [...row.cells].map(cell => cell.textContent))"
        return self.run(script, self.all("tbody tr", table))

    def table(self, caption):
        """The first table in view whose caption starts so."""
        for heading in self.all(".caption, summary"):
            if heading.text.startswith(caption):
                if heading.tag_name == "summary":
                    self.run("arguments[0].parentNode.open = true", heading)
                return heading.find_element("xpath", "..")
        raise AssertionError(f"no table is called {caption!r}")

    def choose(self, menu, value, within=None):
        menus = [m for m in self.all("select", within) if m.get_attribute("name") == menu]
        options = self.all("option", next(m for m in menus if m.is_displayed()))
        next(option for option in options if option.get_attribute("value") == value).click()
        self.settle()

    def search(self, text):
        """Type in the search box, and take the first match."""
        box = self.find(".search input")
        box.clear()
        box.send_keys(text, "\n")
        self.settle()

    def place(self):
        """The name of the place that is shown, and the cells of its tables by their headings."""
        rows = self.rows(".place")
        return self.texts(".place h3")[0], {heading: cells for heading, *cells in rows}

    def point_at(self, x, y, *, click=True):
        """Move the pointer to a longitude and latitude on the explorer's map, and click."""
        from selenium.webdriver import ActionChains

        box = self.find(".explorer .map .plot")
        script = """const [box, x, y] = arguments, {frame} = box.view;
            box.scrollIntoView({block: "center"});
            return [frame.x_scale.compute(x) - box.clientWidth / 2,
                    frame.y_scale.compute(y) - box.clientHeight / 2]"""
        offset = map(round, self.run(script, box, x, y))
        actions = ActionChains(self.driver, duration=0).move_to_element_with_offset(box, *offset)
        (actions.click() if click else actions).perform()
        self.settle()

    def download(self, within):
        """Press the download button, and return the rows of the file."""
        self.find("[data-role=download]", within).click()
        (path,) = self.wait(lambda: [p for p in self.downloads.glob("*.csv") if p.stat().st_size])
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.reader(file))
        path.unlink()
        return rows

    def overflow(self):
        """By how many pixels the page is wider than the window."""
        return self.run("const e = document.documentElement; return e.scrollWidth - e.clientWidth")
