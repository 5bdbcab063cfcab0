"""Workbooks, Stata, DBF and GeoPackage files, and the real data sets as published."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest

import geo
from geo.core.fetching import reusing_downloads
from geo.tables.read import read_headed

TOWNS = pd.DataFrame({"id": ["007", "012"], "city": ["São Tomé", "Münster"], "n": [100, 7]})


def workbook(path, merge=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cells in merge:
            sheet.merge_cells(cells)
    book.save(path)
    return path


def test_a_sheet_with_a_title_merged_cells_and_numbers_as_text(tmp_path):
    day = datetime.datetime(2011, 3, 1)
    rows = [
        ["Census"],
        [],
        ["state", "date", "n", "area"],
        ["North", day, 1200, 82.468],
        [None, day, "1,234 *", ".."],
        ["South", day, 5, 1.5],
        ["Source: synthetic"],
    ]
    table = geo.read_table(workbook(tmp_path / "a.xlsx", merge=["A4:A5"], Data=rows))
    assert table["state"].tolist() == ["North", "North", "South"]
    assert table["date"].tolist() == [day] * 3
    assert table["n"].tolist() == [1200, 1234, 5]
    np.testing.assert_array_equal(table["area"], [82.468, np.nan, 1.5])


def test_the_sheet_is_chosen_only_when_there_is_no_doubt(tmp_path):
    first, second = [["a", "b"], [1, 2]], [["c", "d"], [3, 4]]
    path = workbook(tmp_path / "a.xlsx", Notes=second, Words=[["only text"]], Data=first)
    assert list(geo.read_table(path)) == ["a", "b"]
    path = workbook(tmp_path / "b.xlsx", **{"2001": first, "2011": second})
    with pytest.raises(geo.InputError, match=r"2001, 2011.*sheet=NAME"):
        geo.read_table(path)
    for table in (geo.read_table(f"{path}|sheet=2011"), geo.read_table(path, sheet=2)):
        assert list(table) == ["c", "d"]
    with pytest.raises(geo.InputError, match="no sheet '2021'"):
        geo.read_table(path, sheet=2021)


def test_the_format_comes_from_the_content(tmp_path):
    workbook(tmp_path / "a.xlsx", Data=[["a", "b"], [1, 2]]).rename(tmp_path / "a.csv")
    (tmp_path / "b.xls").write_text("a\tb\n1\t2\n")
    for name in ("a.csv", "b.xls"):
        assert geo.read_table(tmp_path / name).to_dict("list") == {"a": [1], "b": [2]}


@pytest.mark.parametrize("version", [114, 118])
def test_stata(tmp_path, version):
    table = TOWNS.assign(n=np.int8([100, 7]), tfr=np.float32([5.9, 2.1]), kind=[1, 2], q=[-9, 3])
    labels = {"kind": {1: "town", 2: "city"}, "q": {-9: "refused"}}
    table.to_stata(tmp_path / "a.dta", write_index=False, version=version, value_labels=labels)
    read = geo.read_table(tmp_path / "a.dta", missing=[-9])
    assert read[["id", "city"]].equals(TOWNS[["id", "city"]])
    assert (read["n"] * 100).tolist() == [10000, 700]
    assert read["tfr"].tolist() == [5.9, 2.1]
    assert read["kind"].tolist() == ["town", "city"]
    np.testing.assert_array_equal(read["q"], [np.nan, 3])


@pytest.mark.filterwarnings("ignore::geo.core.errors.DataWarning")
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("stated", [True, False])
def test_dbf(tmp_path, encoding, stated):
    pyogrio.write_dataframe(TOWNS, tmp_path / "a.dbf", driver="ESRI Shapefile", encoding=encoding)
    if not stated:
        (tmp_path / "a.cpg").unlink()
    assert geo.read_table(tmp_path / "a.dbf").to_dict("list") == TOWNS.to_dict("list")


@pytest.mark.filterwarnings("ignore::geo.core.errors.DataWarning")
@pytest.mark.parametrize(("encoding", "declared"), [("utf-8", "1252"), ("cp1251", None)])
def test_a_shapefile_has_the_same_text_as_a_table_and_as_a_layer(tmp_path, encoding, declared):
    names, path = ["Москва", "Казань", "Самара"], tmp_path / "a.shp"
    towns = geo.read_points(pd.DataFrame({"name": names, "lon": [37, 49, 50], "lat": 55}))
    pyogrio.write_dataframe(towns, path, encoding=encoding)
    (tmp_path / "a.cpg").unlink()
    if declared:
        (tmp_path / "a.cpg").write_text(declared)
    assert geo.read_table(path)["name"].tolist() == names
    assert geo.read_vector(path)["name"].tolist() == names


@pytest.mark.parametrize("name", ["A.GPKG", "a.zip", "a.zip/A.GPKG"])
def test_a_job_gets_the_key_of_a_layer_that_it_first_read_without(tmp_path, name):
    geo.write_table(TOWNS, tmp_path / "A.GPKG")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "A.GPKG", "A.GPKG")
    with reusing_downloads():
        assert "fid" not in read_headed(tmp_path / name)[0].table
        assert read_headed(tmp_path / name, id="fid")[0].table["fid"].tolist() == [1, 2]


def test_a_geopackage_with_several_layers(tmp_path):
    for layer in ("one", "two"):
        pyogrio.write_dataframe(TOWNS.assign(layer=layer), tmp_path / "a.gpkg", layer=layer)
    with pytest.raises(geo.InputError, match=r"one, two.*layer=NAME"):
        geo.read_table(tmp_path / "a.gpkg")
    assert geo.read_table(f"{tmp_path / 'a.gpkg'}|layername=TWO")["layer"][0] == "two"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("suffix", [".xlsx", ".parquet", ".gpkg", ".dta", ".dbf"])
def test_a_truncated_file_is_refused(tmp_path, suffix):
    path, table = tmp_path / f"a{suffix}", pd.concat([TOWNS] * 500)
    if suffix == ".dta":
        table.to_stata(path, version=118)
    elif suffix == ".dbf":
        pyogrio.write_dataframe(table, path, driver="ESRI Shapefile")
    else:
        geo.write_table(table, path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(geo.InputError, match="damaged"):
        geo.read_table(path)


def test_the_indian_census_workbook_is_refused_with_the_cause(shared_data):
    with pytest.raises(geo.InputError, match=r"nested.*counted twice"):
        geo.read_table(shared_data / "cities/india/CLASS_I.xlsx")


def test_namibia(shared_data):
    countries = geo.read_table(shared_data / "cities/rates/gapminder_countries.csv")
    assert countries.set_index("name").at["Namibia", "iso3166_1_alpha2"] == "NA"
