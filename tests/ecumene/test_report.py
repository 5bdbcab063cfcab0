import re

import pandas as pd

from ecumene.report import Report
from ecumene.report.style import new_figure, report_style

HOSTILE = '<script>alert("x")</script> $\\bad{$'


def test_user_text_stays_text_everywhere(tmp_path):
    report = Report(HOSTILE, HOSTILE)
    for add in (report.finding, report.section, report.text, report.caution):
        add(HOSTILE)
    report.bullets([HOSTILE])
    report.verbatim(HOSTILE, HOSTILE)
    report.table(pd.DataFrame({HOSTILE: [HOSTILE]}, index=[HOSTILE]), HOSTILE)
    with report_style():
        figure = new_figure(1)
        figure.subplots().set_title(HOSTILE)
        report.figure(figure, HOSTILE)
    report.write(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<script" not in page
    assert page.count("&lt;script&gt;") == 17
    assert not re.search(r'(src|href)="(?!data:|#)', page)


def test_tables_format_their_cells_and_count_what_they_leave_out(tmp_path):
    table = pd.DataFrame({"year": 2050, "people": 1234567.8, "share": [0.1234, None, 0.5]})
    report = Report("Title")
    report.table(table, "Caption", formats={"share": ".1%"}, most=2)
    report.write(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    cells = re.findall(r"<td[^>]*>([^<]*)", page)
    assert cells == ["2050", "1,234,568", "12.3%", "2050", "1,234,568", "\N{EN DASH}"]
    assert "1 more rows" in page
