"""Dates, years and periods as censuses write them, and all three as decimal years."""

from __future__ import annotations

import calendar
import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from geo.core.errors import InputError, listing, warn
from geo.core.ids import id_text

YEARS = (1000, 2500)

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_CLOCK = r"(?:[ T]0?0:00(?::00(?:\.0+)?)?Z?| 12:00(?::00)? AM)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})([-/.]|)(\d\d?)\2(\d\d?){_CLOCK}")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}){_CLOCK}")
_DAY_MONTH = re.compile(r"(?:(\d\d?)(?:st|nd|rd|th|\.)?[- /]?)?([a-z]{3,9})\.?[- /,]*(\d{4})", re.I)
_MONTH_DAY = re.compile(r"([a-z]{3,9})\.? (\d\d?)(?:st|nd|rd|th)?,? (\d{4})", re.I)
_YEAR = re.compile(r"\d{4}(?:\.\d+)?")
_PERIOD = re.compile(r"(\d{4}) ?(?:[-\u2010-\u2015/_.]|to| (?=\d{4})) ?(\d{4}|\d\d)")
_MARKS = re.compile(r"(?:\s*(?:[*†‡§@#+¹²³⁰⁴-⁹ᵃᵇᶜᵈᵉᵖʳ⁽⁾]|\((?:\w|\d\d|[*†‡]+)\)|\[[\w*]+\]))+$")
_FLAG = r"[bep]{1,3}|r|est(?:imated?)?|prov(?:isional)?|prel(?:im(?:inary)?)?|rev(?:ised)?"
_FLAG_AFTER_YEAR = re.compile(rf"(?<=\d)[ _]*\(?(?:{_FLAG})\.?\)?$", re.I)
_TWO_DIGITS = re.compile(r"(?i)((?:p|y|yr|year|census)[ _]?|(?!.*age)\D*po[pb]\D*)(\d\d)")
_INSEE = re.compile(r"[PDpd](\d\d)_([A-Z]\w+|pop\w*)")  # P21_POP, but not the percentile p90_income
_LATEST_OF_TWO_DIGITS = 2035
_DATE_IN_LABEL = re.compile(
    r"(?P<before>.*?)(?<!\d)(?P<date>\d{4}(?: ?[-\u2013/_.] ?\d\d(?:\d\d)?)?)(?!\d)(?P<after>\D*)"
)

_DATE_WITHIN = re.compile(
    r"(?<!\d)(?:\d\d?[-/.] ?\d\d?[-/.] ?)?(?P<year>(?:1[6-9]|2[01])\d\d)"
    r"(?:[-/.]\d\d?[-/.]\d\d?"
    r"|(?:[- ]?MM?|[.年년] ?)(?P<month>0?[1-9]|1[0-2])[月월]?| ?[-\u2013/] ?(?:\d\d){1,2})?(?!\d)"
)
_QUARTER_WORD = r"(?:quart(?:er|al)|k[vw]art|trim|negyed|квартал|분기|四半期|季度)[^\W\d]*"
QUARTER = re.compile(
    rf"(?i)(?<![a-z])(?:[QKT]|{_QUARTER_WORD} ?)([1-4])(?![a-z\d])"
    rf"|(?<![a-z\d/])(?:第?([1-4]|IV|I{{1,3}})(?:st|nd|rd|th|er?|[.º°])? ?{_QUARTER_WORD}"
    r"|([1-4])(?:[QKT](?![a-z])|/4(?![\d/])))"
)
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_MONTHS_ABROAD = (
    r"jan[uvei]*[aáe]?[rk]\w*|jan|jänner|enero|gennaio|led(?:en|na)|stycz\w+|tammikuu\w*|январ\w",
    r"fe[bv]\w*r\w*|feb|février|února?|lut(?:y|ego)|helmikuu\w*|феврал\w",
    r"mar(?:ch|s|ts?|z[oe]c?|ço|ca)?|märz|maart|március|břez\w+|maaliskuu\w*|марта?",
    r"a[pb]ril\w*|apr|avril|április|dub(?:en|na)|kwie[ct]\w+|huhtikuu\w*|апрел\w",
    r"ma[yij][oa]?|mei|maggio|május|květ(?:en|na)|toukokuu\w*|ма[йя]",
    r"jun(?:e|io?|ho)?|juin|giugno|június|červ(?:en|na)|czerw\w+|kesäkuu\w*|июн\w",
    r"jul(?:y|io?|ho)?|juillet|luglio|július|červen(?:ec|ce)|lip(?:iec|ca)|heinäkuu\w*|июл\w",
    r"aug(?:us\w+)?|agosto|août|srp(?:en|na)|sierp\w+|elokuu\w*|августа?",
    r"sz?e(?:p|t)?ti?emb\w+|sept?|září|wrze\w+|syyskuu\w*|сентябр\w",
    r"o[ckut]t[oóu]b\w+|o[ck]t|říj(?:en|na)|paźdz\w+|lokakuu\w*|октябр\w",
    r"novi?emb\w+|nov|listopad\w?|marraskuu\w*|ноябр\w",
    r"d[eéi][csz]i?emb\w+|de[cz]|prosin(?:ec|ce)|grud\w+|joulukuu\w*|декабр\w",
)
DAY_AND_MONTH = re.compile(
    rf"(?i)(?:\b(\d\d?)(?:\.|st|er|º)? ?(?:de )?|\b)(?:({')|('.join(_MONTHS_ABROAD)}))\b"
)


def parse_dates(
    texts: Sequence[str], *, order: str | None = None
) -> list[datetime.date | None] | None:
    """Each text as a date, or None where it is not one.

    `order` is "dmy" or "mdy". Without it, the order is the one under which all the dates exist,
    and the result is None if both fit and disagree.
    """
    if order:
        return [_date(text, order) for text in texts]
    day_first, month_first = ([_date(text, way) for text in texts] for way in ("dmy", "mdy"))
    if day_first == month_first or day_first.count(None) < month_first.count(None):
        return day_first
    return month_first if month_first.count(None) < day_first.count(None) else None


def year_span(label: object) -> tuple[float, float] | None:
    """The first and last year of a year, date or period, or None if `label` is none of these.

    >>> from geo.tables.dates import year_span
    >>> year_span("1950-55"), year_span("2011 p"), year_span("state")
    ((1950.0, 1955.0), (2011.0, 2011.0), None)
    """
    return _span(label) or _span(_FLAG_AFTER_YEAR.sub("", _MARKS.sub("", id_text(label))))


def _span(label: object) -> tuple[float, float] | None:
    if isinstance(label, datetime.date):
        return (_decimal_year(label),) * 2
    text = _MARKS.sub("", id_text(label))
    period = _PERIOD.fullmatch(text)
    if period and not (_YEAR.fullmatch(text) and len(period[2]) == 2):
        first, last = int(period[1]), int(period[2])
        if last < 100:
            last = first + (last - first) % 100
        if YEARS[0] <= first < last <= first + 50:
            return float(first), float(last)
    if _YEAR.fullmatch(text):
        return (float(text),) * 2 if YEARS[0] <= float(text) <= YEARS[1] else None
    date = (parse_dates([text]) or [None])[0]
    return (_decimal_year(date),) * 2 if date else None


def date_within(text: str) -> tuple[tuple[float, float], str] | None:
    """The one date or period in a text of any language, and the rest of the text.

    >>> from geo.tables.dates import date_within
    >>> date_within("2008K3"), date_within("Einwohner am 1. Januar 2020 (Anzahl)")
    (((2008.5, 2008.5), ''), ((2020.0, 2020.0), 'Einwohner am (Anzahl)'))
    """
    if span := year_span(text):
        return span, ""
    if short := re.fullmatch(r"(\d\d?-[A-Za-z]{3}-)(\d\d)", text):  # a spreadsheet's 01-May-20
        return date_within(f"{short[1]}{_year_ending(int(short[2]))}")
    found = list(_DATE_WITHIN.finditer(text))
    if len({match["year"] for match in found}) != 1:
        return None
    match, rest = found[0], _DATE_WITHIN.sub(" ", text)
    year, month, day = int(match["year"]), int(match["month"] or 0), 1
    if not month and (quarter := QUARTER.search(rest)):
        number = "".join(quarter.groups("")).casefold()
        start = year + (int(_ROMAN.get(number, number)) - 1) / 4
        return (start, start), " ".join(rest.replace(quarter[0], " ").strip(" -_/,").split())
    if not month and (named := DAY_AND_MONTH.search(rest)):
        month = next(k for k, name in enumerate(named.groups()[1:], start=1) if name)
        day = min(int(named[1] or 1) or 1, calendar.monthrange(year, month)[1])
        rest = rest.replace(named[0], " ")
    span = year_span(datetime.date(year, month, day) if month else match[0])
    return span or (year, year), " ".join(rest.split())


def could_head_columns(texts: Sequence[str]) -> bool:
    """Whether these numbers could be the years of a table's columns, and not a village's people."""
    spans = [year_span(text) for text in dict.fromkeys(texts)]
    years = np.array([span[0] if span else np.nan for span in spans])
    steps = np.abs(np.diff(np.sort(years)))
    return bool(((years >= 1500) & (years <= 2150)).all() and (steps <= 50).sum() >= len(steps) / 2)


def as_months(texts: Sequence[str]) -> list[str]:
    """The texts, with 2011-04 spelt as a month if they cannot be periods of one length."""
    found = [re.fullmatch(r"(\d{4})[-/.](0[1-9]|1[0-2])", text) for text in texts]
    months = [each.groups() for each in found if each]
    lengths = {(int(month) - int(year)) % 100 for year, month in months}
    if all(found) and len(lengths) > 1:
        return [f"{year}M{month}" for year, month in months]
    return list(texts)


def dated_columns(table: pd.DataFrame) -> dict[str, dict[object, tuple[float, float]]]:
    """The columns named for a year or period, grouped by the rest of their name.

    A flagged year, such as "2021 p", joins the plain ones unless they have that year already.
    If no name has a whole year, names such as P90 and P00 are read as years of two digits.

    >>> import pandas as pd
    >>> from geo.tables.dates import dated_columns
    >>> dated_columns(pd.DataFrame(columns=["city", "1991", "pop_2001"]))
    {'': {'1991': (1991.0, 1991.0)}, 'pop': {'pop_2001': (2001.0, 2001.0)}}
    """
    groups: dict[str, dict[object, tuple[float, float]]] = {}
    for label in table.columns:
        stem, span = "", _span(label)
        if span is None and (parts := _DATE_IN_LABEL.fullmatch(_MARKS.sub("", id_text(label)))):
            stem = " ".join(re.findall(r"[^\W_]+", f"{parts['before']} {parts['after']}"))
            stem = "" if stem.casefold() in ("x", "y", "yr", "year") else stem.casefold()
            span = year_span(parts["date"])
        if span:
            groups.setdefault(stem, {})[label] = span
    others = {stem for stem in groups if not re.fullmatch(rf"(.* )?({_FLAG})", stem)}
    for stem in [stem for stem in groups if stem not in others]:
        plain, flagged = stem.rpartition(" ")[0], groups[stem]
        after_year = all(_FLAG_AFTER_YEAR.search(_MARKS.sub("", id_text(c))) for c in flagged)
        # Beside "2011 u" or "2011 m", a letter names a part of the population and is no flag.
        rivals = [s for s in others if s != plain and re.fullmatch(rf"({plain} )?[mfu]", s)]
        apart = not set(flagged.values()) & set(groups.get(plain, {}).values())
        if after_year and apart and not rivals and (plain in groups or len(flagged) == 1):
            joined = groups.get(plain, {}) | groups.pop(stem)
            groups[plain] = {label: joined[label] for label in table.columns if label in joined}
    return groups or _two_digit_years(table.columns)


def _two_digit_years(labels: pd.Index) -> dict[str, dict[object, tuple[float, float]]]:
    """Each group's years are the shortest run with those endings that is over by 2035."""
    endings: dict[str, dict[object, int]] = {}
    for label in labels:
        if parts := _TWO_DIGITS.fullmatch(id_text(label)):
            endings.setdefault(parts[1].casefold().strip(" _"), {})[label] = int(parts[2])
        elif parts := _INSEE.fullmatch(id_text(label)):
            endings.setdefault(parts[2].casefold(), {})[label] = int(parts[1])
    groups = {}
    for stem, found in endings.items():
        if len(found) < 2:
            continue
        digits = np.array(list(found.values()))
        last = min(digits[::-1], key=lambda end: ((end - digits) % 100).max())
        years = _year_ending(last) - (last - digits) % 100
        groups[stem] = {label: (float(y),) * 2 for label, y in zip(found, years, strict=True)}
        if not 1950 <= years.min() < 2000 <= years.max():
            warn(
                f"The columns {listing(found)} were taken for the years {listing(years)}. If "
                "that is wrong, give their names all four digits."
            )
    return groups


def _year_ending(digits: int) -> int:
    """The last year up to 2035 that ends in these two digits."""
    return _LATEST_OF_TWO_DIGITS - (_LATEST_OF_TWO_DIGITS - digits) % 100


def as_year_spans(column: pd.Series, *, where: str = "the table") -> np.ndarray:
    """The first and last decimal year of each row, as two columns. They differ for a period."""
    codes, distinct = pd.factorize(column)
    dates = parse_dates([id_text(value) for value in distinct])
    what = f"Column {column.name!r} of {where}"
    if dates is None:
        raise InputError(
            f"{what} has dates such as {distinct[0]!r}, where the day or the month could come "
            "first. Add '|dates=dmy' or '|dates=mdy' to the path."
        )
    spans = [year_span(date or value) for date, value in zip(dates, distinct, strict=True)]
    bad = [id_text(value) for value, span in zip(distinct, spans, strict=True) if span is None]
    if bad:
        raise InputError(
            f"{what} should hold years or dates, but has {listing(map(repr, bad))}. Write them as "
            "2011, 2011-03-01 or 2010-2015, with all four digits of the year."
        )
    return np.array([*spans, (np.nan, np.nan)], dtype=float)[codes]


def _decimal_year(date: datetime.date) -> float:
    return date.year + (date.timetuple().tm_yday - 1) / (365 + calendar.isleap(date.year))


def _date(text: str, order: str) -> datetime.date | None:
    if (found := _YEAR_FIRST.fullmatch(text)) and (found[2] or len(text) == 8):
        year, month, day = found[1], found[3], found[4]
    elif found := _YEAR_LAST.fullmatch(text):
        day, month, year = found[1], found[3], found[4]
        if order == "mdy" and found[2] != ".":  # nobody writes month.day.year
            day, month = month, day
    elif found := _DAY_MONTH.fullmatch(text):
        day, month, year = found[1] or "1", _month(found[2]), found[3]
    elif found := _MONTH_DAY.fullmatch(text):
        day, month, year = found[2], _month(found[1]), found[3]
    else:
        return None
    try:
        date = datetime.date(int(year), int(month), int(day))
    except ValueError:
        return None
    return date if YEARS[0] <= date.year <= YEARS[1] else None


def _month(word: str) -> str:
    names = enumerate(_MONTH_NAMES.split(), start=1)
    return next((str(number) for number, name in names if name.startswith(word.lower())), "0")
