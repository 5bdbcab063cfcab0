"""Several fits side by side, as a table, text, HTML, LaTeX or Word."""

from __future__ import annotations

import html
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import geo
from econ.data.panel import CORRELATIONS, SCALARS
from econ.results.base import number
from econ.results.panel.result import PanelResult, aligned_summaries
from geo.core.atomic import staged_file
from geo.core.errors import InputError, check_level, strict_bools
from geo.tables import check_table_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after \\, a bare [ or * would be read as its option
    "]": "{]}",
    "*": "{*}",
}
_OF_WEIGHTS = ("Weights: ", "Error weights: ")
_Rows = list[list[str]]
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f]")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Named fits side by side. `skipped` maps each region that has no fit to the reason."""

    fits: Mapping[str, PanelResult]
    level: float = 0.95
    skipped: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    impacts: bool = False

    @property
    def table(self) -> pd.DataFrame:
        """A row for each term and statistic, and two columns a fit: estimate and standard error.

        With `impacts` it has their rows too, and a third column with the p-values.
        """
        summaries, statistics = self._summaries(), self._statistics()
        shown = ["estimate", "std_error", "p_value"] if self.impacts else ["estimate", "std_error"]
        columns: dict[str, np.ndarray] = {}
        for name, summary in summaries.items():
            facts = statistics[name].to_frame("estimate")
            rows = pd.concat([summary, *([self._impacts[name]] if self.impacts else []), facts])
            columns |= {
                f"{name} {x}": rows.reindex(columns=shown)[x].to_numpy(float) for x in shown
            }
        return pd.DataFrame(columns, rows.index.rename("term"))

    def to_text(self) -> str:
        parts = self._cells()
        rows = [row for part in parts for row in part]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        rule = "-" * (sum(widths) + 2 * len(widths) - 2)
        lines = []
        for part in parts:
            for label, *cells in part:
                padded = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
                lines.append("  ".join([label.ljust(widths[0]), *padded]).rstrip())
            lines.append(rule)
        return "\n".join([*lines, *self._footnotes()])

    def to_html(self) -> str:
        """A table element and its notes, to place in a page."""
        head, *bodies = self._cells()
        lines = ['<table class="comparison">', "<thead><tr>"]
        lines += [f'<th scope="col">{html.escape(cell)}</th>' for cell in head[0]]
        lines.append("</tr></thead>")
        for body in bodies:
            lines.append("<tbody>")
            for label, *cells in body:
                data = "".join(f"<td>{html.escape(cell)}</td>" for cell in cells)
                lines.append(f'<tr><th scope="row">{html.escape(label)}</th>{data}</tr>')
            lines.append("</tbody>")
        notes = "<br>".join(map(html.escape, self._footnotes()))
        return "\n".join([*lines, "</table>", f"<p>{notes}</p>"])

    def to_latex(self) -> str:
        """A tabular environment and its notes. It needs no package."""
        lines = [r"\begin{tabular}{l" + "r" * len(self.fits) + "}", r"\hline"]
        for part in self._cells():
            for label, *cells in part:
                cells = [re.sub(r"^-(?=\d)", "$-$", _latex(cell)) for cell in cells]
                lines.append(" & ".join([_latex(label), *cells]) + r" \\")
            lines.append(r"\hline")
        notes = " ".join(map(_latex, self._footnotes()))
        return "\n".join([*lines, r"\end{tabular}", "", rf"{{\footnotesize {notes}\par}}"])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write .txt, .html, .tex or .docx, or else `table` as any kind of table."""
        texts = {
            ".html": self._page,
            ".htm": self._page,
            ".tex": self.to_latex,
            ".txt": self.to_text,
        }
        suffix = check_table_path(path, also=[".docx", *texts])
        if suffix in texts:
            with staged_file(path) as staged:
                staged.write_text(texts[suffix]() + "\n", encoding="utf-8")
        elif suffix == ".docx":
            with staged_file(path) as staged:
                _write_word(self._cells(), self._footnotes(), staged)
        else:
            geo.write_table(self.table, path)

    def plot(self) -> Figure:
        """The coefficients of every fit, with their intervals."""
        from econ.results.panel.plots import coefficient_plot

        return coefficient_plot(self.fits, level=self.level)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()

    def _page(self) -> str:
        style = (
            "body{font-family:sans-serif;margin:2em}table{border-collapse:collapse}"
            "thead,tbody{border-bottom:1px solid}td,th{padding:1px 12px;text-align:right}"
            "th[scope=row]{text-align:left;font-weight:normal}p{font-size:85%}"
        )
        head = f'<meta charset="utf-8"><title>Fits compared</title><style>{style}</style>'
        return f"<!doctype html>\n{head}\n{self.to_html()}"

    def _summaries(self) -> dict[str, pd.DataFrame]:
        """Each fit's summary on the rows of them all: the terms first, then the parameters."""
        summaries = aligned_summaries(self.fits, self.level)
        terms = [term for fit in self.fits.values() for term in fit.params.index]
        others = [term for summary in summaries.values() for term in summary.index]
        rows = list(dict.fromkeys([*terms, *(s for s in SCALARS if s in others), *others]))
        return {name: summary.reindex(rows) for name, summary in summaries.items()}

    @cached_property
    def _impacts(self) -> dict[str, pd.DataFrame]:
        """Each fit's impacts on the rows of them all, in the order of their kinds."""
        tables = {name: fit.impacts(level=self.level) for name, fit in self.fits.items()}
        rows = list(dict.fromkeys(row for table in tables.values() for row in table.index))
        kinds = list(dict.fromkeys(kind for _, kind in rows))
        rows.sort(key=lambda row: kinds.index(row[1]))
        labels = [f"{kind.capitalize()}: {term}" for term, kind in rows]
        return {name: table.reindex(rows).set_axis(labels) for name, table in tables.items()}

    def _impact_cells(self) -> _Rows:
        cells = []
        for label in next(iter(self._impacts.values())).index:
            rows = [table.loc[label] for table in self._impacts.values()]
            values = [_starred(r["estimate"], r["p_value"] < 1 - self.level) for r in rows]
            errors = [_shown(r["std_error"] or np.nan, "({})") for r in rows]
            cells += [[label, *values], ["", *errors], ["", *(_p(r["p_value"]) for r in rows)]]
        return cells

    def _statistics(self) -> pd.DataFrame:
        columns = {
            name: {"Rows": fit.n_rows, "Units": fit.n_units, **_r_squared(fit), **fit.statistics()}
            for name, fit in self.fits.items()
        }
        return pd.DataFrame(columns, list(dict.fromkeys(k for c in columns.values() for k in c)))

    def _cells(self) -> list[_Rows]:
        """The header, the estimates and the facts about each fit, as plain text."""
        summaries, estimates = self._summaries(), []
        terms = set(CORRELATIONS).union(*(fit.params.index for fit in self.fits.values()))
        for term in next(iter(summaries.values())).index:
            rows = [summary.loc[term] for summary in summaries.values()]
            tested = term in terms
            values = [_starred(r["estimate"], tested and r["lower"] * r["upper"] > 0) for r in rows]
            estimates += [[term, *values], ["", *(_shown(r["std_error"], "({})") for r in rows)]]
        models = [fit.data for fit in self.fits.values()]
        facts = [["Method", *(fit.method.upper() for fit in self.fits.values())]]
        facts.append(["Effects", *(model.effects for model in models)])
        facts.append(["Spatial term", *(model.spatial or "none" for model in models)])
        if not all(model.spec.filter_effects for model in models):
            inside = ("inside" if model.spec.filter_effects else "outside" for model in models)
            facts.append(["Effects and the filter", *inside])
        for name, values in self._statistics().iterrows():
            form = "{:,.0f}" if name in ("Rows", "Units") else "{:,.2f}"
            form = "{:.3f}" if str(name).startswith("R-squared") else form
            facts.append([str(name), *("" if np.isnan(v) else form.format(v) for v in values)])
        impacts = self._impact_cells() if self.impacts else []
        return [part for part in ([["", *self.fits]], estimates, impacts, facts) if part]

    def _footnotes(self) -> list[str]:
        lines = [
            "Standard errors or posterior standard deviations are in brackets. "
            f"* marks a {self.level * 100:g}% interval that excludes zero."
        ]
        if self.impacts:
            lines.append("The impacts' p-values are in square brackets, and decide their stars.")
        owners: dict[str, list[str]] = {}
        for name, fit in self.fits.items():
            weights = [f"{line}." for line in fit.heading() if line.startswith(_OF_WEIGHTS)]
            for line in [f"Response: {fit.data.response}.", *weights, *fit.footnotes()]:
                owners.setdefault(line, []).append(name)
        for line, names in owners.items():
            lines.append(line if len(names) == len(self.fits) else f"{', '.join(names)}: {line}")
        lines += [f"No fit for {name}: {reason}" for name, reason in self.skipped.items()]
        return [*lines, *self.notes]


@strict_bools
def compare(
    fits: Mapping[str, PanelResult] | Iterable[PanelResult],
    *,
    level: float = 0.95,
    impacts: bool = False,
) -> Comparison:
    """Put classical and Bayesian fits side by side, as a regression table.

    Parameters
    ----------
    fits : mapping or list of PanelFit or BayesFit
        The fits by name. A list is numbered (1), (2) and so on.
    level : float
        A star marks an interval of this coverage that excludes zero.
    impacts : bool
        Add each term's direct, indirect and total impacts, with their errors and p-values.

    Returns
    -------
    Comparison
        It prints as text, and has `table`, `plot` and `save`, which writes .docx, .tex, .html,
        .txt or any kind of table.

    Examples
    --------
    >>> import econ
    >>> path = "sample_rasters/cities/panel.csv"
    >>> model = econ.PanelModel("growth ~ tfr", path, id="city_id", time="period")
    >>> comparison = econ.compare({"ML": model.fit(), "REML": model.fit("reml")})
    >>> comparison.table.columns.tolist()
    ['ML estimate', 'ML std_error', 'REML estimate', 'REML std_error']
    >>> comparison.save("fits.docx")
    """
    if isinstance(fits, PanelResult):
        fits = [fits]
    if not isinstance(fits, Mapping):
        fits = {f"({position})": fit for position, fit in enumerate(fits, 1)}
    named = {str(name): fit for name, fit in fits.items()}
    if not named or len(named) < len(fits):
        raise InputError("Give one or more fits to compare, each with a name of its own.")
    for name, fit in named.items():
        if not isinstance(fit, PanelResult):
            raise InputError(
                f"{name} is a {type(fit).__name__}, and compare takes the results of a "
                "PanelModel's fit() or sample(), or of CrossSection's fit(). Open a saved fit "
                "with econ.load, and rank multivariate models with their own compare()."
            )
    notes = []
    first, *others = (np.sort(fit.data.y) for fit in named.values())
    if not all(len(y) == len(first) and np.allclose(y, first, rtol=1e-9, atol=0) for y in others):
        notes.append("The fits differ in rows or response, so their likelihoods do not compare.")
    return Comparison(
        MappingProxyType(named), check_level(level), notes=tuple(notes), impacts=impacts
    )


def _r_squared(fit: PanelResult) -> dict[str, float]:
    shares = fit.r_squared().dropna()
    kinds = shares.index if fit.n_periods > 1 else ["overall"]
    return {f"R-squared, {kind}": shares[kind] for kind in kinds}


def _p(value: float) -> str:
    return "" if np.isnan(value) else "[<0.001]" if value < 0.001 else f"[{value:.3f}]"


def _shown(value: float, form: str) -> str:
    return "" if np.isnan(value) else form.format(number(value))


def _starred(value: float, star: bool) -> str:
    return _shown(value, "{}*" if star else "{}")


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


def _write_word(parts: list[_Rows], notes: list[str], path: Path) -> None:
    """Write rows of cells with a rule around each part, as journals set them, and notes below.

    The first part is the header, which repeats on each page.
    """
    import docx
    from docx.enum.section import WD_ORIENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn
    from docx.shared import Pt

    document, columns = docx.Document(), len(parts[0][0])
    document.core_properties.author = document.core_properties.comments = ""
    style, page = document.styles["Normal"], document.sections[0]
    style.font.name, style.font.size = "Times New Roman", Pt(10 if columns < 9 else 8)
    style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(0), 1
    if columns > 5:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    table = document.add_table(0, columns)
    room = sum(column.width for column in table.columns)
    widths = [room // 4, *[3 * room // 4 // (columns - 1)] * (columns - 1)]
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    for part in parts:
        for position, texts in enumerate(part):
            row, header = table.add_row(), part is parts[0]
            sides = {"top": header, "bottom": position == len(part) - 1}
            if header:
                row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
            for place, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
                paragraph = cell.paragraphs[0]
                if place:
                    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
                paragraph.add_run(_NOT_XML.sub(" ", text)).bold = header
                borders = OxmlElement("w:tcBorders")
                for side in filter(sides.__getitem__, sides):
                    line = {qn("w:val"): "single", qn("w:sz"): "6"}
                    borders.append(OxmlElement(f"w:{side}", line))
                cell._tc.get_or_add_tcPr().append(borders)
    footer = document.add_paragraph()
    footer.paragraph_format.space_before = Pt(4)
    footer.add_run(_NOT_XML.sub(" ", " ".join(notes))).font.size = Pt(8)
    document.save(str(path))
