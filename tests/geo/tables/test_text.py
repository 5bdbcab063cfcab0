"""Encodings, separators and quotes."""

import gzip

import numpy as np
import pandas as pd
import pytest

import geo

pytestmark = pytest.mark.filterwarnings("error::geo.core.errors.EcumeneWarning")

CLEAN = "id,city,area,population\n007,São Tomé,12.5,1234567\n012,Münster,0.25,950\n"
EXPECTED = {
    "id": ["007", "012"],
    "city": ["São Tomé", "Münster"],
    "area": [12.5, 0.25],
    "population": [1234567, 950],
}
SPELLINGS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "separate accents": CLEAN.replace("ü", "u\u0308").replace("o T", "o\u00a0T"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ",").replace("1234567", "1.234.567"),
    "bars": CLEAN.replace(",", "|"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces round values": CLEAN.replace(",", " , "),
    "aligned": CLEAN.replace(",", "    "),
    "trailing separators": CLEAN.replace("\n", ",,\n") + ",,,,,\n",
    "guarded codes": CLEAN.replace("007", '"=""007"""').replace("012", "'012"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_table(read, spelling):
    assert read(SPELLINGS[spelling]).to_dict("list") == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["São Tomé", "Münster"]),
        ("cp1250", ["Łódź", "Gdańsk", "Wałbrzych"]),
        ("mac_roman", ["São Tomé", "Münster", "Bogotá"]),
        ("cp850", ["São Tomé", "Münster", "Bogotá"]),
        ("cp1251", ["Москва", "Казань"]),
        ("gb18030", ["北京市", "上海市", "广州市", "深圳市", "重庆市", "天津市", "武汉市"]),
    ],
)
def test_a_legacy_encoding_is_found_but_never_in_silence(read, encoding, names):
    content = ("city,n\n" + "".join(f"{name},1\n" for name in names)).encode(encoding)
    with pytest.warns(geo.DataWarning, match=f"read as {encoding}.*encoding="):
        assert read(content)["city"].tolist() == names
    assert read(content, f"|encoding={encoding}")["city"].tolist() == names


def test_commas_in_a_title_and_a_name_do_not_hide_the_semicolons(read):
    table = read("Population, 2011\n\nName;Area, km2\nA;1,5\nB;2,5\n")
    assert table.to_dict("list") == {"Name": ["A", "B"], "Area, km2": [1.5, 2.5]}
    assert read("id,names,n\n1,x;y,300\n2,z;w,400\n")["names"].tolist() == ["x;y", "z;w"]


def test_one_column(read):
    assert read("x\n1,5\n2,25\n")["x"].tolist() == [1.5, 2.25]
    assert read("city\nNew Delhi\nPune\n")["city"].tolist() == ["New Delhi", "Pune"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ('city,n\n"A,1\nB,2\nC,3\n', "", "quotation mark on line 2"),
        ('city,note\nA,"x\nB,y\nC,"z\nD,w\n', "", "quotation mark on line 2"),
        ("city,n\nA,1\nB, east,2\nC,3\n", "", "line 3 has 3 values"),
        ("city,n\nA,1,5\nB,2,5\n", "", "decimal comma"),
        ("city\nSão\nMünster\n".encode() + b"Bogot\xe1\n", "", "line 4 is not valid utf-8"),
        ("", "", "empty"),
        ("<html>\n<table>", "", "web page"),
        (bytes(range(9)) * 50, "", "not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "", "cannot unpack"),
        (CLEAN, "|sheet=1", "not an option"),
        (CLEAN, "|decimel=comma", "Did you mean 'decimal'"),
        (CLEAN, "|header=two", "row number"),
        (CLEAN, "|encoding=klingon", "not an encoding"),
        (CLEAN, "|text=aera", "Did you mean 'area'"),
    ],
)
def test_bad_files_are_refused_with_the_cause(read, content, options, message):
    with pytest.raises(geo.InputError, match=message) as error:
        read(content, options)
    assert "table.csv" in str(error.value)


def test_a_file_cut_short_is_noticed(read):
    with pytest.warns(geo.DataWarning, match="row 4 should have 3 values"):
        read("city,year,n\nA,1991,10\nB,1991,20\nC,19")


def test_text_too_large_for_memory_is_refused(read, monkeypatch):
    monkeypatch.setenv("ECUMENE_MEMORY_GB", "0.0000001")
    with pytest.raises(geo.InputError, match="Parquet"):
        read(CLEAN)


@pytest.mark.parametrize("middle", ["Plain", "Two\nlines", 'A "quoted", name'])
def test_a_large_file_reads_like_a_small_one(read, middle):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.arange(8000), "name": "Town", "x": rng.normal(size=8000)})
    table.loc[4000, ["name", "x"]] = middle, np.nan
    text = "A title\n\n" + table.to_csv(index=False) + "\nSource: synthetic\n"
    pd.testing.assert_frame_equal(read(text), table)
    line = 5004 + middle.count("\n")
    with pytest.warns(geo.DataWarning, match=f"'oops' in row {line}"):
        read(text.replace("\n5000,", "\n5000,Town,oops\n-1,").replace("\n-1,", "\n5000,"))


def test_a_dataframe_passes_through_unaltered():
    table = pd.DataFrame({"x": [1, 2]})
    read = geo.read_table(table)
    read.loc[0, "x"] = 9
    assert table["x"].tolist() == [1, 2]


def test_korean_headings_of_one_character_words_are_not_taken_for_latin(tmp_path):
    headings = ["행정구역", *(f"2020년_계_{age}~{age + 4}세" for age in range(0, 100, 5))]
    rows = [headings, *([name, *["12"] * 20] for name in ("춘천시", "원주시", "강릉시"))]
    (tmp_path / "t.csv").write_bytes("\n".join(map(",".join, rows)).encode("cp949"))
    with pytest.warns(geo.DataWarning, match="cp949"):
        assert list(geo.read_table(tmp_path / "t.csv")) == headings
