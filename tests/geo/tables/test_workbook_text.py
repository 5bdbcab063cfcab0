"""Text stays text in a workbook. tests/test_install.py runs this at the lowest versions too."""

import tempfile
import zipfile
from pathlib import Path

import pandas as pd

import geo

TEXTS = [
    "=1+1",
    "{=1+1}",
    "<r>rich</r>",
    '<r><t>a</t></r></is></c><c r="B2"><f>1+1</f><is><r><t>b</t></r>',
]


def test_no_text_becomes_a_formula(tmp_path):
    geo.write_table(pd.DataFrame({"name": TEXTS, TEXTS[-1]: 1}), path := tmp_path / "t.xlsx")
    with zipfile.ZipFile(path) as book:
        assert b"<f>" not in book.read("xl/worksheets/sheet1.xml")
    assert geo.read_table(path)["name"].tolist() == TEXTS


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        test_no_text_becomes_a_formula(Path(folder))
