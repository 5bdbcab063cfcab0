"""Read population and urban shares by country and year, in the layouts of their publishers."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from numbers import Real

import numpy as np
import pandas as pd

from econ.cities.columns import YEAR_NAMES, Tables, as_tables, split_options, usual_column
from econ.cities.countries import codes_unlike_iso, iso_code
from econ.cities.national_series import one_series, past_and_future, wanted_variable, words
from econ.cities.national_titles import unit_in_titles, warn_of_a_part
from econ.cities.rates import match_keys
from geo.core.errors import DroppedWarning, InputError, listing, warn
from geo.core.ids import find_column, id_text
from geo.core.source import Source
from geo.tables import TableLike, as_numbers, table_name
from geo.tables.dates import as_year_spans, dated_columns
from geo.tables.read import read_with_titles
from geo.tables.selection import selected

BASELINE = "baseline"
PAST = ""  # the scenario of the estimates that every scenario shares
BOUNDS = ("lower95", "lower80", "upper80", "upper95")
COUNTRY_NAMES = (
    *("iso3", "iso3_code", "iso3 alpha-code", "iso", "iso_code", "iso2", "iso2_code"),
    *("iso2 alpha-code", "country code", "country_code", "un_code", "locid", "location code"),
    *("country", "country or area", "country name"),
)
_AREA_NAMES = ("code", "location", "region", "entity", "name", "geo", "area", "ref_area")
_PEOPLE = re.compile(
    r"(?:total |national |mid ?year )?(?:population|pop|persons|total|value)(?: 1 ?j(?:an|uly?))?"
    r"|poptotal|tpopulation1july|total population as of 1 july"
    r"|population total(?: sp pop totl)?|obs value"
)
_UN_THOUSANDS = ("poptotal", "tpopulation1july")
_UNITS = {r"thousand|\bths\b": 1e3, r"million|\bmio\b": 1e6}  # also in Eurostat's codes
_URBAN = re.compile(
    r"urban(?: (?:share|percent|percentage|pct))?|(?:percent|percentage) urban"
    r"|urban population of total.*"
)
_UN_SHEETS = ("Estimates", "Medium variant", "Low variant", "High variant")
_UN_VARIANTS = {
    "medium": BASELINE,
    **{name: name for name in ("low", "high")},
    **{f"{bound[:5]} {bound[5:]} pi": bound for bound in BOUNDS},
}
_EUROSTAT_BASELINE = re.compile(r"bsl( .*)?|baseline projections?")
_PAST_NAMES = re.compile(r"|estimates?|historical(?: reference)?|history|observed|past")


@dataclass(frozen=True)
class Countries:
    """The countries that a table must cover: the cities' column `by`, and its distinct values.

    Cities without such a column are one country, whose key in the tables may be given as `only`.
    """

    by: str | None
    keys: tuple[object, ...]
    only: str | None = None

    def named(self, which: np.ndarray) -> str:
        """The chosen countries, for a message."""
        if self.by is None:
            return self.only or "these cities"
        return listing(np.array(self.keys, dtype=object)[which])


def read_figures(
    sources: Tables, countries: Countries, *, what: str, urban: bool, whole: bool = False
) -> tuple[pd.DataFrame, str]:
    """Rows of country (a position), scenario, year, population and urban; and the files' name.

    Population is in persons, and ``urban`` is a share of 1. The UN's medium variant is the
    baseline, and the bounds of its intervals are the scenarios named in `BOUNDS`. With `urban`,
    the tables need hold only that share. With `whole`, they should be of all the nation's people.
    """
    if isinstance(sources, Real | Mapping | pd.Series):
        raise InputError(f"Give {what} as a table, with the columns year and population.")
    parts, names = [], []
    for source in as_tables(sources):
        source, own = split_options(source, ("key", "population", "scale", "where"))
        where = table_name(source, what)
        names.append(where)
        for table, titles in _sheets(source):
            if whole and usual_column(table, YEAR_NAMES) is None:
                warn_of_a_part(titles, where)
            if "where" in own:
                table = table[selected(table, own["where"], where)]
            stated = own | {"titles": "\n".join(titles)}
            parts.append(_read_sheet(table, countries, stated, urban, where))
    where = " and ".join(dict.fromkeys(names))
    if not parts:
        raise InputError(f"Give at least one table of {what}.")
    table = pd.concat(_with_shared_past(parts), ignore_index=True)
    table = table.drop_duplicates(["country", "scenario", "year", "population", "urban"])
    # By 2100, the UN's lower bounds for a few countries of high migration are under zero.
    table.loc[table["scenario"].isin(BOUNDS) & (table["population"] <= 0), "population"] = 1
    _check(table, countries, where)
    return table.sort_values(["scenario", "country", "year"], ignore_index=True), where


def _read_sheet(
    table: pd.DataFrame, countries: Countries, own: dict[str, str], urban: bool, where: str
) -> pd.DataFrame:
    if table.empty:
        raise InputError(f"{where} has no rows. Check that this is the right file.")
    table = table.reset_index(drop=True).rename(columns=_without_code)
    table = wanted_variable(table, urban, where)
    table, country = _own_rows(table, countries, own.get("key"), where)
    value = "urban" if urban else "population"
    rows = _figures(table, own, urban, where).assign(country=country).dropna(subset=value)
    wide = usual_column(table, YEAR_NAMES) is None
    dated = [label for group in dated_columns(table).values() for label in group] if wide else []
    categories = table.drop(columns=dated).select_dtypes(exclude="floating")
    names = [label for label in categories if _may_repeat_a_country(categories[label], label)]
    return one_series(rows, categories.loc[rows.index, names], value, where)


def _without_code(label: object) -> object:
    """The year of a heading such as the World Bank's "1990 [YR1990]"."""
    return re.sub(r"\s*\[YR\d{4}\]$", "", label) if isinstance(label, str) else label


def _may_repeat_a_country(column: pd.Series, label: object) -> bool:
    """Whether a column may hold a breakdown. Of the columns of numbers, only these do."""
    numeric = pd.api.types.is_numeric_dtype(column)
    return not numeric or words(label) in ("age", "sex")


def _with_shared_past(parts: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """A table with no scenarios that ends by today is the past of the tables that go further."""
    end = max((part["year"].max() for part in parts if len(part)), default=np.nan)
    today = date.today().year
    return [
        part.assign(scenario=PAST)
        if (part["scenario"] == BASELINE).all() and part["year"].max() <= today < end
        else part
        for part in parts
    ]


def _sheets(source: TableLike) -> list[tuple[pd.DataFrame, tuple[str, ...]]]:
    """The table with its titles or, for a UN workbook, those of the estimates and main variants."""
    found = []
    if not isinstance(source, pd.DataFrame):
        parsed = Source.parse(source)
        if parsed.name.suffix.lower() in (".xls", ".xlsx") and "sheet" not in parsed.options:
            for sheet in _UN_SHEETS:
                with suppress(InputError):
                    chosen = parsed.with_options(parsed.options | {"sheet": sheet})
                    found.append(read_with_titles(str(chosen)))
    return found or [read_with_titles(source)]


def _own_rows(
    table: pd.DataFrame, countries: Countries, key: str | None, where: str
) -> tuple[pd.DataFrame, pd.Series]:
    """The rows of population that belong to these countries, and the position of each one's."""
    labels = [find_column(table, key, where=where)] if key else _key_columns(table, countries.by)
    wanted = countries.keys if countries.by else (countries.only,)
    if wanted == (None,) or (not labels and len(wanted) == 1):
        if several := [label for label in labels if table[label].nunique() > 1]:
            raise InputError(
                f"{where} has several countries ({listing(table[several[0]].unique(), most=3)}). "
                "Name the cities' column of countries with `country_column` or, if they are all in "
                "one, give its name or code as `country`."
            )
        return table, pd.Series(0, table.index)
    if not labels:
        raise InputError(
            f"{where} has no column {countries.by!r} to say which country each row is for. Add "
            f"it, or add '|key=NAME' to the path. It has {listing(table.columns, most=12)}."
        )
    # Take the column that has most of the countries: as they are spelt, or else by any usual name.
    columns = [keys for label in labels for keys in _spellings(table[label])]
    best = max((match_keys(keys, wanted) for keys in columns), key=_countries_found)
    unlike = {label: _codes_unlike_iso(table, label) for label in labels}
    spelt = best
    if _countries_found(best) < len(wanted):
        columns = [keys for keys in columns if not unlike[keys.name]]
        best = max([best, *(_by_iso_code(keys, wanted) for keys in columns)], key=_countries_found)
    names = {code: name for codes in unlike.values() for code, name in codes.items()}
    if best is spelt and (codes := [key for key in wanted if str(key).upper() in names]):
        warn(
            f"The codes in {where} are not ISO's: {codes[0]} is {names[str(codes[0]).upper()]} "
            "there. If that is not the country meant, give its name."
        )
    if (best < 0).all():
        shown = max(labels, key=lambda label: len(str(table[label].iloc[0])))  # names, not codes
        raise InputError(
            f"{where} has no figures for {listing(wanted)}: its {shown} has "
            f"{listing(table[shown].dropna().unique(), most=3)}. Use the same names or codes "
            "in both, or add '|key=NAME' to the path."
        )
    return table[best >= 0], pd.Series(best, table.index)[best >= 0]


def _codes_unlike_iso(table: pd.DataFrame, label: object) -> dict[object, object]:
    rows = table.drop_duplicates([label])
    pairs = (zip(rows[label], rows[other], strict=True) for other in _key_columns(table, None))
    return max(map(codes_unlike_iso, pairs), key=len, default={})


def _countries_found(places: np.ndarray) -> int:
    return len(np.unique(places[places >= 0]))


def _by_iso_code(keys: pd.Series, wanted: Sequence[object]) -> np.ndarray:
    """The place of each key among those wanted, where one says Viet Nam and the other Vietnam."""
    places = {iso_code(key) or key: place for place, key in enumerate(wanted)}
    found = {key: places.get(iso_code(key) or key, -1) for key in keys.dropna().unique()}
    return keys.astype(object).map(found).fillna(-1).to_numpy(int)


def _spellings(keys: pd.Series) -> list[pd.Series]:
    """The keys and, where they are written as Eurostat's IT:Italy, their codes and their names."""
    if keys.isna().all() or not all(":" in str(key) for key in keys.dropna().unique()):
        return [keys]
    return [keys, *(keys.str.split(":", n=1).str[side] for side in (0, 1))]


def _key_columns(table: pd.DataFrame, by: str | None) -> list[object]:
    names = [*([by.casefold()] if by else []), *COUNTRY_NAMES, *_AREA_NAMES]
    labels = [usual_column(table, [name]) for name in names]
    labels += [label for label in table if words(label).endswith("country or area")]
    if any(label is not None for label in labels):  # the names that stand beside a column of codes
        labels.append(usual_column(table, ["country_name"]))
    return [label for label in dict.fromkeys(labels) if label is not None]


def _figures(table: pd.DataFrame, own: dict[str, str], urban: bool, where: str) -> pd.DataFrame:
    """Scenario, year, population and urban share, indexed by the table's rows."""
    scenario = _scenarios(table)
    dates = usual_column(table, YEAR_NAMES)
    if dates is None:
        rows = _wide(table, where)
        values = rows.pop("value")
        rows["population"] = np.nan if urban else values * _scale(table, None, own, where)
        rows["urban"] = _as_share(values, where) if urban else np.nan
        return rows.assign(scenario=scenario).dropna(subset="scenario")
    years = as_year_spans(table[dates], where=where).mean(axis=1)
    rows = pd.DataFrame({"scenario": scenario, "year": years, "population": np.nan})
    if urban:
        return rows.assign(urban=_urban_share(table, None, where)).dropna(subset="scenario")
    pair = None if "population" in own else past_and_future(table, years, where)
    label = pair.future if pair else _people_column(table, own.get("population"), where)
    scale = _scale(table, label, own, where)
    rows["population"] = as_numbers(table[label], where=where) * scale
    if pair:
        past = as_numbers(table[pair.past], where=where) * _scale(table, pair.past, own, where)
        rows["population"] = past.fillna(rows["population"])
    rows["urban"] = _urban_share(table, rows["population"], where)
    if (blank := rows["population"].isna() & scenario.notna()).any():
        warn(
            f"{where} has no {label} in {blank.sum():,} rows (year "
            f"{listing(map(id_text, rows['year'][blank].unique()), most=3)}), which are left out.",
            DroppedWarning,
        )
    parts = [rows]
    for other in table:
        if variant := _variant_in(other, label):
            people = as_numbers(table[other], where=where) * (_unit(other) or scale)
            parts.append(rows.assign(scenario=variant, population=people))
    return pd.concat(parts).dropna(subset="scenario")


def _variant_in(label: object, central: object) -> str | None:
    """The variant or bound that a column holds, beside the `central` column of people."""
    for variant in ("low", "high"):  # named as the medium one is, but for that word
        if label != central and words(label) == words(central).replace("medium", variant):
            return variant
    name = _without_unit(label).removeprefix("population ").replace(" ", "")
    return name if name in ("low", "high", *BOUNDS) else None


def _scenarios(table: pd.DataFrame) -> pd.Series:
    """Each row's scenario. It is missing for the UN's variants other than the three main ones."""
    label = usual_column(table, ["scenario", "variant", "ssp", "projection"])
    if label is None or (words(label) == "projection" and table[label].dtype.kind in "iuf"):
        return pd.Series(BASELINE, table.index, dtype=object)
    given = table[label].astype(object).fillna("")
    names: dict[object, str | None] = {value: id_text(value) for value in given.unique()}
    plain = {value: words(value).removesuffix(" variant") for value in names}
    if words(label) == "variant" and not _UN_VARIANTS.keys().isdisjoint(plain.values()):
        names = {value: _UN_VARIANTS.get(plain[value]) for value in names}
    names |= {value: BASELINE for value in names if _EUROSTAT_BASELINE.fullmatch(plain[value])}
    names |= {value: PAST for value in names if _PAST_NAMES.fullmatch(plain[value])}
    return given.map(names).astype(object)


def _wide(table: pd.DataFrame, where: str) -> pd.DataFrame:
    groups = dated_columns(table)
    if "" not in groups and len(groups) != 1:
        raise InputError(
            f"{where} has neither a column 'year' nor one column a year. It has "
            f"{listing(table.columns, most=12)}."
        )
    return pd.concat(
        pd.DataFrame({"year": np.mean(span), "value": as_numbers(table[label], where=where)})
        for label, span in groups.get("", next(iter(groups.values()))).items()
    )


def _without_unit(label: object) -> str:
    return re.sub(r"(?: in)? (?:thousand|million|person)s?$", "", words(label))


def _unit(text: object) -> float | None:
    return next((scale for word, scale in _UNITS.items() if re.search(word, words(text))), None)


def _people_column(table: pd.DataFrame, name: str | None, where: str) -> object:
    if name:
        return find_column(table, name, where=where)
    labels = [label for label in table if _PEOPLE.fullmatch(_without_unit(label))]
    labels = [label for label in labels if not words(label).startswith("mid")] or labels
    labels = [label for label in labels if "pop" in words(label)] or labels
    if len(labels) != 1:
        raise InputError(
            f"Cannot tell which column of {where} holds the population. Call it 'population', or "
            f"add '|population=NAME' to the path. It has {listing(labels or table, most=12)}."
        )
    return labels[0]


def _scale(table: pd.DataFrame, label: object | None, own: dict[str, str], where: str) -> float:
    """The persons in one unit of the table: as given, as it says, or as the UN's layouts imply."""
    if "scale" in own:
        if not re.fullmatch(r"[1-9]\d*", own["scale"].strip()):
            raise InputError(f"{where}: write the scale as a whole number, such as 1000.")
        return float(own["scale"])
    units = usual_column(table, ["unit"])
    stated = _unit(label) or (_unit(table[units].unique()) if units is not None else None)
    stated = stated or unit_in_titles(own["titles"], table)
    wide_un = label is None and any(words(name).endswith("country or area") for name in table)
    return stated or (1e3 if wide_un or words(label) in _UN_THOUSANDS else 1.0)


def _urban_share(table: pd.DataFrame, people: pd.Series | None, where: str) -> pd.Series | float:
    """The share as stated, or from urban and rural people. A table with `people` may lack it."""
    columns = {_without_unit(label).removesuffix(" population"): label for label in table}
    named = [label for label in table if _URBAN.fullmatch(words(label))]
    if shares := [label for label in named if words(label) != "urban"]:
        return _as_share(as_numbers(table[shares[0]], where=where), where)
    if "urban" in columns and "rural" in columns:
        town, country = (as_numbers(table[columns[k]], where=where) for k in ("urban", "rural"))
        return town / (town + country)
    if "urban" in columns:
        town = as_numbers(table[columns["urban"]], where=where)
        if people is None or (named and town.max() <= 100):
            return _as_share(town, where)
        return _as_share(100 * town * (_unit(columns["urban"]) or 1) / people, where)
    if people is None:
        raise InputError(
            f"{where} has no urban share. Give it a column 'urban_percent', or the columns 'urban' "
            "and 'rural'."
        )
    return np.nan


def _as_share(values: pd.Series, where: str) -> pd.Series:
    if (wrong := values[(values < 0) | (values > 100)]).size:
        raise InputError(
            f"{where} has an urban share of {wrong.iloc[0]:g}. Give percentages or shares of 1, "
            "not numbers of people."
        )
    return values / 100 if values.max() > 1 else values


def _check(table: pd.DataFrame, countries: Countries, where: str) -> None:
    problems = {
        "no year": (table["year"].isna(), "Fill it in, or remove the row."),
        "an infinite population, or one of zero or less,": (
            (table["population"] <= 0) | np.isinf(table["population"]),
            "Correct it or, if it means no figure, add '|missing=' and that code to the path.",
        ),
        "two figures for one year": (
            table.duplicated(["country", "scenario", "year"]),
            "Keep one, as with '|where=COLUMN=VALUE' after the path or, if they are different "
            "futures, name them in a column 'scenario'.",
        ),
    }
    for problem, (bad, remedy) in problems.items():
        if bad.any():
            whose = countries.named(table["country"][bad].unique())
            raise InputError(f"{where} has {problem} for {whose}. {remedy}")
