"""Put the sheets and files of one census together, and find its unit and its last true count."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from econ.cities.census import words
from econ.cities.census.choices import AmbiguityError, Choices, Findings, Other
from econ.cities.census.layout import NoDatesError, Rows, as_rows
from econ.cities.census.names import are_countries
from geo.core.ids import id_text, match_ids
from geo.tables.headings import Headed

_YEAR = r"(?<!\d)(?:1[6-9]|20)\d\d(?!\d)"
_THOUSAND_IN_FIGURES = r"(?i)(\(|\b(in|en|x) ?)['\u2019]?(1[ ,.]?)?000s?\b(?![ ,.]?\d)"
_MOST_LAYOUTS = 8  # of a workbook's sheets, from the largest


@dataclass(frozen=True, eq=False)
class Part:
    """A sheet or file, what to call it, and the year that its name gives."""

    sheet: Headed
    where: str
    date: float | None = None


def year_in(*texts: str) -> float | None:
    """The year in the first of these texts that has just one."""
    years = (set(re.findall(_YEAR, text)) for text in texts)
    return next((float(found.pop()) for found in years if len(found) == 1), None)


def candidates(sheets: Sequence[Headed], where: str) -> list[list[Part]]:
    """The ways to read a workbook: a sheet for each year, and each set of sheets laid out alike."""
    if len(sheets) == 1:
        return [[Part(sheets[0], where)]]
    dated = [Part(each, where, year_in(each.sheet or "", *each.titles[:3])) for each in sheets]
    named = [part for part in dated if year_in(part.sheet.sheet or "")]
    dated = named if len(named) > 1 else [part for part in dated if part.date]
    ways = [dated] if len({part.date for part in dated}) == len(dated) > 1 else []
    alike = defaultdict(list)
    for each in sheets:
        alike[tuple(each.table.columns)].append(each)
    by_size = sorted(alike.values(), key=lambda group: -sum(x.table.size for x in group))
    for group in by_size[:_MOST_LAYOUTS]:
        if len(group) > 1:
            tables = [each.table.assign(sheet=each.sheet) for each in group]
            table = pd.concat(tables, ignore_index=True)
            group = [replace(group[0], table=table, sheet=None)]
        ways.append([Part(group[0], where)])
    return ways


def stacked(parts: Sequence[Part], choices: Choices, found: Findings) -> Rows:
    """The rows of all the parts, under the column names and spellings of the first."""
    if len(parts) == 1 and parts[0].date is None:
        return as_rows(parts[0].sheet, choices, found)
    each, findings = [], []
    for part in parts:
        findings.append(Findings(part.where))
        try:
            each.append(as_rows(part.sheet, choices, findings[-1], part.date or np.nan))
        except NoDatesError:
            raise NoDatesError(
                f"{part.where} does not say which census it holds. Give it a column 'year', or "
                "put the year in its name."
            ) from None
    found.said += findings[0].said
    found.aside += findings[0].aside
    found.doubts += dict.fromkeys(doubt for own in findings for doubt in own.doubts)
    found.unread += [entry for own in findings for entry in own.unread]
    if all(other.keys == findings[0].keys for other in findings):
        found.keys |= findings[0].keys
    tables: list[pd.DataFrame] = []
    moved, start = [], 0
    for rows in each:
        tables.append(_like(rows.labels, tables) if tables else rows.labels)
        moved.append(rows.counts.assign(row=rows.counts["row"] + start))
        start += len(rows.labels)
    counts = pd.concat(moved, ignore_index=True)
    first_years = counts.groupby("row")["year"].min().reindex(range(start))
    return Rows(
        pd.concat(tables, ignore_index=True).infer_objects(),
        counts,
        pd.factorize(first_years)[0],
        tuple(label for rows in each for label in rows.measures),
        each[0].unit,
        tuple(year for rows in each for year in rows.projected),
    )


def _like(table: pd.DataFrame, earlier: list[pd.DataFrame]) -> pd.DataFrame:
    """The table with the first one's spelling of its names, and its leading zeros in codes."""
    spelt = {words.plain(label): label for label in earlier[0] if label not in table}
    table = table.rename(columns=lambda c: c if c in earlier[0] else spelt.pop(words.plain(c), c))
    for label in table.columns.intersection(earlier[0].columns):
        numeric = {each[label].dtype.kind in "iuf" for each in (table, earlier[0])}
        if len(numeric) > 1:
            known = pd.concat([each[label] for each in earlier if label in each]).dropna()
            known = known[~known.map(id_text).duplicated()].to_numpy(object)
            found = match_ids(table[label], known)
            table[label] = np.where(found >= 0, known[found], table[label])
    return table


def look_like_thousands(people: pd.Series) -> bool:
    """Whether the counts are small and mostly not whole."""
    return bool(people.median() < 1000 and (people % 1 > 0).mean() > 0.5)


def find_scale(
    people: pd.Series, names: pd.Series | None, texts: Sequence[str], found: Findings
) -> float:
    """The unit that the text over the counts states, or 1000 if they are not whole people."""
    people = people[people > 0]
    # "Cities of 100 thousand or more" states a threshold, and not a unit.
    bare = [re.sub(r"(?<![\dx] )(?<!\d)(?!1 ?000)\d+ ?[^\W\d]+", "", text) for text in texts]
    thousands = any(words.THOUSANDS(x) or re.search(_THOUSAND_IN_FIGURES, x) for x in bare)
    if people.median() < 50_000 and thousands:
        return 1000
    if people.max() < 2000 and any(re.search(r"(?i)\b(in |en |\()mill?i[oó]n", x) for x in bare):
        return 1e6
    if people.median() < 20_000 and any(re.search("[万萬]人|만명", text) for text in bare):
        return 10_000
    if people.empty or not look_like_thousands(people):
        # Large counts with up to three decimals. Halves would be means of two counts.
        parted = _within_decimals(people, 3).all() and ((people * 2) % 1 > 0).mean() > 0.5
        if not parted or people.max() >= 2e6:
            return 1
        if not found.complete:
            found.doubts.append(
                f"The counts in {found.where} are not whole. If they are thousands, set `scale`."
            )
        return 1000 if found.complete else 1
    whole, thousandths = people[people % 1 == 0], (people * 100).round(6) % 1 > 0
    mixed = len(whole) > 0.02 * len(people) and (whole > 100).mean() > 0.5
    if mixed and thousandths.mean() > 0.4 and people.max() < 1000:
        raise AmbiguityError(
            f"{found.where} has counts such as {people[thousandths].iloc[0]:.3f} beside "
            f"{whole.iloc[0]:g}, so the point may stand between thousands.",
            [Other("it does", {"decimal": "comma"}), Other("all are thousands", {"scale": 1000})],
        )
    if people.max() < 2000 and names is not None and names.nunique() > 9 and are_countries(names):
        return 1e6  # of so many countries, some have over two million people
    finer = _within_decimals(people, 3).mean() < 0.5
    if finer and people.max() < 2000 and _within_decimals(people, 6).mean() > 0.9:
        found.doubts.append(
            f"The counts in {found.where} were taken for thousands, but have more than three "
            "decimals. If they are millions, set `scale`."
        )
    return 1000


def _within_decimals(values: pd.Series, decimals: int) -> pd.Series:
    return (values * 10**decimals).round(4) % 1 == 0


def find_until(years: np.ndarray, rows: Rows, titles: Sequence[str], found: Findings) -> int | None:
    """The last year before the publisher's projections, if the table has any.

    They are the dates so labelled, or else those after the table was published, or after today.
    """
    today = date.today().year
    # The year over the first column of counts is not that of publication.
    texts = [*titles, re.sub(_YEAR, "", rows.unit), found.where]
    limit = min(np.floor(rows.projected), default=np.inf) - 1
    if limit < np.floor(years.min()):  # a title over every column says nothing of any
        limit = np.inf
    ahead = years.max() >= today + 1
    if limit == np.inf and (ahead or any(map(words.PROJECTED, texts))):
        singly = re.sub(rf"{_YEAR} ?(?:[-\u2013_]|to|a|bis) ?{_YEAR}", " ", " | ".join(texts))
        stated = [int(year) for year in re.findall(_YEAR, singly)]
        if int(years.max()) in stated:  # then the first year too is only an end of the period
            stated = [year for year in stated if year != int(years.min())]
        limit = max((y for y in stated if years.min() <= y <= today), default=np.inf)
        if limit == np.inf and any(map(words.PROJECTED, titles)):
            found.doubts.append(
                f"The title of {found.where} speaks of projections, but not of when they begin. "
                "Its past dates were taken for counts. If some are not, set `until`."
            )
    counted = years[np.floor(years) <= min(limit, today)]
    return int(counted.max()) if 0 < len(counted) < len(years) else None
