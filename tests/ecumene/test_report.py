"""The parts of a report, in a real browser."""

import re
import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure
from selenium.webdriver import ActionChains
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

from ecumene.report import Chart, Explorer, Labels, MapFrame, Report
from ecumene.report.charts import coefficient_chart
from ecumene.report.maps import painted
from ecumene.report.page import results_in, write_page
from ecumene.report.style import report_style
from tests.browser import PHONE

MARKUP = "</script><img src=x onerror=alert(1)>\"'&amp; <!-- @x $y {{7*7}}"
TEX = r"$$\frac{$$"
NAMES = [MARKUP, "São Tomé", TEX, "=1+1"]


def explorer(shapes, **options):
    places = gpd.GeoDataFrame({"name": NAMES, "detail": MARKUP}, list("abcd"), geometry=shapes)
    history = pd.DataFrame({"place": list("abcd") * 2, "time": np.repeat([2000, 2010], 4)})
    history["value"] = [400, 300, 200, 100, 4400, 3300, 2200, 1100]
    index = pd.MultiIndex.from_product([["low", MARKUP], list("dcba"), [2020, 2030]])
    future = index.to_frame(index=False, name=["scenario", "place", "time"])
    future["value"] = 5000 + 100 * np.arange(16)
    return Explorer(
        places=places.set_crs(4326),
        history=history,
        future=future.eval("lower = value - 50").eval("upper = value + 70"),
        measures={"People": ",.0f"},
        facts=pd.DataFrame({MARKUP: [0.1, 0.25, None, 1]}, list("abcd")),
        formats={MARKUP: ".0%"},
        colour_by=["growth", "change", "value", MARKUP],
        **options,
    )


def written(report, folder):
    write_page(folder / "report.html", report.html(), title="Title")
    return folder / "report.html"


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    report = Report()
    report.section("Checks", diagnostic=True)
    for add in (report.finding, report.trust, report.section, report.text, report.caution):
        add(MARKUP)
    report.bullets([MARKUP])
    report.verbatim(MARKUP, MARKUP)
    report.methods(MARKUP, [MARKUP])
    points = shapely.points([10, 12, 14, 16], [50, 47, 51, 48])
    report.explorer(explorer(points), MARKUP)
    table = pd.DataFrame({"name": NAMES, "year": 2050, "people": [1234567.8, 9, None, -80.25]})
    report.table(table, "Places", most=2)
    for scenario in ("low", MARKUP):
        with report.option("Scenario", scenario):
            report.table(pd.DataFrame({MARKUP: [scenario]}), "By scenario")
            chart = Chart(TEX, x=MARKUP, y=TEX).band([1, 2], [1e4, 2e4], [3e4, 5e4], label=TEX)
            report.chart([chart.line([1, 2], [2e4, 3e4], label=MARKUP), chart], MARKUP)
    terms = pd.DataFrame({"estimate": [1, -1, 2, 0], "lower": [0.5, -3, 1, -1]}, NAMES)
    report.chart(coefficient_chart(terms.eval("upper = 2 * estimate - lower")), MARKUP)
    report.chart(Chart(rows=NAMES).bars([1, 2, 3, -1], label="bars"), "Bars")
    top = np.arange(20)[:, None] + np.zeros(30) < 5
    colours = {("2000",): "red", ("2030", "low"): "blue", ("2030", MARKUP): "lime"}
    pictures = {key: painted([(top, colour), (~top, "grey")]) for key, colour in colours.items()}
    shown, key = [("2000",), ("2030", "low")], {MARKUP: "red"}
    report.maps(pictures, MARKUP, choices=["Date", "Scenario"], shown=shown, key=key)
    with report_style():
        figure = Figure(figsize=(9, 1))
        figure.subplots().set_title(TEX)
        report.figure(figure, MARKUP)
    inputs = [{"key": MARKUP, "file": MARKUP, "bytes": None, "sha256": None}]
    record = {"study": MARKUP, "finished": "", "seed": 0, "versions": {}, "inputs": inputs}
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_page(path, report.html(), title=MARKUP, notes=[MARKUP], record=record, study_text=MARKUP)
    assert results_in(path) == report.html()
    return path


def test_user_text_stays_text_everywhere(browser, everything):
    page = browser.open(everything)
    assert page.driver.title == MARKUP
    assert page.texts("h2") == [
        *("Findings", "How far to trust them", MARKUP, "Checks", "Methods", "Record")
    ]
    page.point_at(10, 50, click=False)
    deep = """const all = (root) => [...root.querySelectorAll("*")].flatMap(
        (e) => [e, ...(e.shadowRoot ? all(e.shadowRoot) : [])]);"""
    tip = deep + "return all(document).find(e => e.style?.whiteSpace == 'pre-line')?.textContent"
    assert page.wait(lambda: page.run(tip)) == f"{MARKUP}\n5,700"
    assert page.run(deep + "return all(document).filter(e => e.tagName == 'IMG').length") == 1
    drawn = page.run(deep + "return all(document).filter(e => e.tagName == 'text')")
    assert TEX in page.run("return arguments[0].map(e => e.textContent)", drawn)
    assert not re.search(r'(src|href)="(?!data:|#)', results_in(everything))
    policy = page.find("meta[http-equiv]").get_attribute("content")
    assert policy.startswith("default-src 'none'") and "eval" not in policy


def test_search_menus_and_clicks_bring_up_a_place(browser, everything):
    page = browser.open(everything)
    page.search("sao to")
    name, cells = page.place()
    assert name == "São Tomé"
    assert cells["Observed, 2010"][0] == "3,300"
    assert cells["low, 2030"] == ["5,500", "5,450 to 5,570"]
    assert cells[MARKUP] == ["25%"]
    page.choose("Year", "2020")
    page.choose("Scenario", MARKUP)
    assert page.texts(".chosen > *") == [f"{MARKUP}, 2020", "6,200", "6,150 to 6,270"]
    assert page.rows(page.table("By scenario")) == [[MARKUP]]
    shades = "return arguments[0].view.model.renderers.at(-2).data_source.data.fill_color"
    growth = 10 * np.log(np.array([6400, 6200, 6000, 5800]) / [4400, 3300, 2200, 1100])
    assert page.run(shades, page.find(".map .plot")) == pytest.approx(growth)
    page.choose("Colour by", MARKUP)
    page.point_at(16, 48)
    page.wait(lambda: page.place()[0] == "=1+1")
    assert page.download(".place")[-1] == [
        *("d", "'=1+1", "People", MARKUP, "2030", "5900", "5850", "5970")
    ]


def test_tables_sort_all_their_rows_and_download_no_formula(browser, everything):
    page = browser.open(everything, PHONE)
    assert page.overflow() == 0
    table = page.table("Places")
    assert page.rows(table) == [[MARKUP, "2050", "1,234,568"], ["São Tomé", "2050", "9.00"]]
    for _ in range(2):
        page.all("th button", table)[2].click()
    assert [row[0] for row in page.rows(table)] == ["=1+1", "São Tomé"]
    page.find("[data-role=more]", table).click()
    assert page.rows(table)[-1] == [TEX, "2050", "\N{EN DASH}"]
    assert page.download(table) == [
        ["name", "year", "people"],
        ["'=1+1", "2050", "-80.25"],
        ["São Tomé", "2050", "9"],
        [MARKUP, "2050", "1234567.8"],
        [TEX, "2050", ""],
    ]


def test_maps_side_by_side_have_north_up_and_print(browser, everything):
    page = browser.open(everything)
    pane = page.all(".pane")[1]
    page.choose("Scenario", MARKUP, pane)
    page.wait(lambda: "script" in pane.get_attribute("data-shown"))
    page.settle()
    page.run("dispatchEvent(new Event('beforeprint'))")
    pixel = """const [still, down] = arguments, copy = new OffscreenCanvas(1, 1).getContext("2d");
        copy.drawImage(still, -still.width / 2, -still.height * down);
        return [...copy.getImageData(0, 0, 1, 1).data]"""
    assert page.run(pixel, page.find(".still", pane), 0.1) == [0, 255, 0, 255]
    assert page.run(pixel, page.find(".still", pane), 0.9) == [128, 128, 128, 255]
    assert len(page.all(".still")) == 8


def test_maps_side_by_side_pan_and_zoom_together(browser, everything):
    page = browser.open(everything)
    first, second = page.all(".pane .plot")
    script = "const {x_range: x} = arguments[0].view.model; return [x.start, x.end]"
    page.run("arguments[0].scrollIntoView({block: 'center'})", first)
    start, end = page.run(script, first)
    actions = ActionChains(page.driver, duration=0)
    actions.click_and_hold(first).move_by_offset(20, 0).move_by_offset(40, 0).release().perform()
    page.wait(lambda: page.run(script, second)[0] < start)
    assert np.ptp(page.run(script, second)) == pytest.approx(end - start)
    actions.scroll_from_origin(ScrollOrigin.from_element(first), 0, -120).perform()
    page.wait(lambda: np.ptp(page.run(script, second)) < 0.9 * (end - start))
    page.find("[data-zoom='0']", page.all(".pane")[1]).click()
    assert page.run(script, first) == pytest.approx([start, end])


def test_the_year_follows_a_scenario_that_has_other_years(browser, tmp_path):
    given = explorer(shapely.points([1, 2, 3, 4], 0))
    given.future.loc[given.future["scenario"] == MARKUP, "time"] += 4
    report = Report()
    report.explorer(given, "")
    page = browser.open(written(report, tmp_path))
    assert page.texts(".chosen > *")[:2] == ["low, 2030", "5,700"]
    page.choose("Scenario", MARKUP)
    assert page.texts(".chosen > *")[:2] == [f"{MARKUP}, 2034", "6,500"]
    assert page.texts("option:disabled") == ["2020", "2030"]


def test_polygons_across_the_date_line_can_be_clicked(browser, tmp_path):
    squares = [shapely.box(x, -18, x + 1, -17) for x in (178, 179, -180)]
    report = Report()
    report.explorer(explorer([*squares, None]), "")
    page = browser.open(written(report, tmp_path))
    page.point_at(180.5, -17.5)
    page.wait(lambda: page.place()[0] == TEX)
    page.search("=1")
    assert page.place()[0] == "=1+1"
    frame = MapFrame.around(gpd.GeoSeries(squares, crs=4326))
    assert (frame.west, frame.east) == pytest.approx((177.82, 181.18))


@pytest.mark.parametrize(
    ("term", "label"),
    [
        ("size_class[T.1m and over]", "Size class: 1m and over"),
        ("C(state, Treatment('a:b'))[T.Goa_x]", "State: Goa_x"),
        ("np.log(POP):lecz", "Logarithm of people \N{MULTIPLICATION SIGN} on the coast"),
        ("I(pop ** 2)", "People, squared"),
        ("W(log(pop))", "Logarithm of people of the neighbours"),
        ("`road km`", "Road km"),
        ("I(plan == 'green')", "Plan is green"),
        ("Intercept", "Constant"),
    ],
)
def test_terms_become_words(term, label):
    assert Labels({"pop": "ours", "lecz": "on the coast"}, {"Pop": "people"})(term) == label


def test_a_page_is_written_without_a_scientific_library(tmp_path):
    script = (
        "import sys, pathlib; from ecumene.report.page import write_page;"
        "write_page(pathlib.Path(sys.argv[1]), '<p data-widget=\"chart\">', title='');"
        "assert not {'numpy', 'bokeh', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "page.html"], check=True)
    assert "Bokeh Contributors" in (tmp_path / "page.html").read_text("utf-8")


def test_the_page_s_scripts_define_no_global_name(browser, tmp_path):
    write_page(tmp_path / "page.html", "", title="Empty")
    browser.open(tmp_path / "page.html")
    names = ["element", "part", "startWidgets", "Measure", "modules"]
    kinds = browser.run("return [" + ", ".join(f"typeof {name}" for name in names) + "]")
    assert set(kinds) == {"undefined"}
