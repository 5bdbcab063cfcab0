"""Read and write weights as GAL and GWT lists of links, and write them as a labelled matrix.

libpysal's own readers look for a .dbf beside the file, and pass over links that a damaged file
lacks, so these two short formats are parsed here.
"""

from __future__ import annotations

import os
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from geo.core.atomic import staged_file
from geo.core.errors import InputError, check_choice, listing, warn
from geo.core.ids import check_unique_ids, id_text
from geo.core.source import Source
from geo.tables import write_table
from geo.tables.reading import Reading, decode
from geo.weights.matrices import plain_ids

LINK_LISTS = (".gal", ".gwt")
TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".dta")

_WRITER = "ecumene"
_WRITERS_OF_WEIGHTS = (_WRITER, "unknown")  # the second is what libpysal puts in its header

Lines = list[tuple[int, list[str]]]


def is_archive(path: Path) -> bool:
    """Whether a file is, or claims to be, saved weights and not a table."""
    if not zipfile.is_zipfile(path):
        return path.suffix.lower() == ".weights"
    with zipfile.ZipFile(path) as archive:
        return "manifest.json" in archive.namelist()


def read_links(source: Source) -> tuple[sparse.csr_array, pd.Index]:
    """The kernel in a GAL or GWT file, and its ids."""
    path, gal = source.path, source.path.suffix.lower() == ".gal"
    options = source.checked(["encoding"] if gal else ["encoding", "values"]).options
    text = decode(path.read_bytes(), Reading(path, encoding=options.get("encoding")))
    lines = [(n, line.split()) for n, line in enumerate(text.splitlines(), 1) if line.strip()]
    header = lines[0][1] if lines else [""]
    count = header[0] if len(header) == 1 else header[1]
    if not count.isdecimal() or (len(header) > 1 and header[0] != "0"):
        raise InputError(
            f"{path} starts with {' '.join(header)[:40]!r}. The first line of a "
            f"{path.suffix} file is the number of units, or '0 units layer id'."
        )
    ids, pairs, values = _parse_gal(lines[1:], path) if gal else _parse_gwt(lines[1:], path)
    _check_count(len(ids), int(count), path, isolates_listed=gal)
    if not gal:
        writer = header[2].lower() if len(header) > 2 else ""
        values = _gwt_kernel(pairs, values, options.get("values"), writer, path)
    if (twice := pairs.duplicated()).any():
        raise InputError(
            f"{path} lists the link from {' to '.join(pairs[twice].iloc[0])} twice. Remove one."
        )
    rows, columns = (ids.get_indexer(pairs[end]) for end in pairs)
    if (columns < 0).any():
        raise InputError(
            f"{path} names the neighbours {listing(pairs['to'][columns < 0].unique())}, which have "
            "no entry of their own. Export the file again."
        )
    links = sparse.csr_array((values, (rows, columns)), (len(ids), len(ids)))
    return links, plain_ids(ids).rename(header[3] if len(header) == 4 else None)


def write_links(path: str | os.PathLike[str], links: sparse.csr_array, ids: pd.Index) -> None:
    """Write a GAL or a GWT file, as the suffix says."""
    names = [id_text(value) for value in ids]
    if spaced := [repr(name) for name in names if len(name.split()) != 1]:
        raise InputError(
            f"Cannot write {path}: ids in this format have no spaces, unlike {listing(spaced)}. "
            "Use a column of codes, or save as .weights or .csv."
        )
    gal = Path(path).suffix.lower() == ".gal"
    row_starts = np.repeat(links.indptr[:-1], np.diff(links.indptr))
    if gal and (links.data != links.data[row_starts]).any():
        raise InputError(
            f"Cannot write {path}: a GAL file lists neighbours without weights, and these weights "
            "differ between neighbours. Save them as .gwt or .weights."
        )
    with staged_file(path) as staged, open(staged, "w", encoding="utf-8", newline="\n") as file:
        file.write(f"0 {len(ids)} {_WRITER} {'_'.join(str(ids.name or 'id').split())}\n")
        file.writelines(_link_lines(links, names, gal))


def write_matrix(path: str | os.PathLike[str], links: sparse.csr_array, ids: pd.Index) -> None:
    """Write a square table with the ids in its header and its first column."""
    table = pd.DataFrame(links.toarray(), columns=[id_text(value) for value in ids])
    corner = str(ids.name or "id")
    while corner in table.columns:
        corner += "_"
    write_table(pd.concat([pd.Series(ids, name=corner), table], axis=1), path)


def _link_lines(links: sparse.csr_array, names: list[str], gal: bool) -> Iterator[str]:
    for name, start, stop in zip(names, links.indptr[:-1], links.indptr[1:], strict=True):
        others = [names[j] for j in links.indices[start:stop]]
        if gal:
            yield f"{name} {len(others)}\n{' '.join(others)}\n"
        elif not others:
            yield f"{name} {name} 0\n"  # or the file would not hold the isolate at all
        else:
            for other, value in zip(others, links.data[start:stop].tolist(), strict=True):
                yield f"{name} {other} {value!r}\n"


def _parse_gal(lines: Lines, path: Path) -> tuple[pd.Index, pd.DataFrame, np.ndarray]:
    ids, pairs, remaining = [], [], iter(lines)
    for number, words in remaining:
        if len(words) != 2 or not words[1].isdecimal():
            raise _bad_line(path, number, words, "an id and its number of neighbours")
        unit, count = words[0], int(words[1])
        others: list[str] = []
        while len(others) < count and (line := next(remaining, None)):
            others += line[1]
        if len(others) != count:
            raise InputError(
                f"{path}, line {number}: {unit} should have {count} neighbours, but "
                f"{len(others)} follow. The file is cut short or damaged; export it again."
            )
        ids.append(unit)
        pairs += [(unit, other) for other in others]
    check_unique_ids(ids, where=str(path))
    return pd.Index(ids), pd.DataFrame(pairs, columns=["from", "to"]), np.ones(len(pairs))


def _parse_gwt(lines: Lines, path: Path) -> tuple[pd.Index, pd.DataFrame, np.ndarray]:
    values = []
    for number, words in lines:
        try:
            _, _, value = words
            values.append(float(value.replace(",", ".")))
        except ValueError:
            raise _bad_line(path, number, words, "two ids and a number") from None
    pairs = pd.DataFrame([words[:2] for _, words in lines], columns=["from", "to"])
    return pd.Index(pd.concat([pairs["from"], pairs["to"]]).unique()), pairs, np.array(values)


def _gwt_kernel(
    pairs: pd.DataFrame, values: np.ndarray, meaning: str | None, writer: str, path: Path
) -> np.ndarray:
    between = (pairs["from"] != pairs["to"]).to_numpy()
    if meaning is None:
        rows = pd.Series(values[between]).groupby(pairs["from"].to_numpy()[between])
        plain = (rows.nunique() == 1).all() or np.allclose(rows.sum(), 1, atol=1e-3)
        if not plain and writer not in _WRITERS_OF_WEIGHTS:
            raise InputError(
                f"The third column of {path} may hold weights or, as GeoDa writes it, distances. "
                f"Say which: {path.name}|values=weights, |values=distances to use their inverses, "
                "or |values=ignore to weight every neighbour alike."
            )
        return values
    if check_choice("values", meaning, ("weights", "distances", "ignore")) == "weights":
        return values
    if meaning == "ignore":
        return between.astype(float)
    if (touching := between & (values == 0)).any():
        raise InputError(
            f"In {path}, {' and '.join(pairs[touching].iloc[0])} are at a distance of zero. "
            "Correct it, or read the file with values=ignore."
        )
    return np.divide(1, values, out=np.zeros(len(values)), where=between)


def _check_count(found: int, stated: int, path: Path, *, isolates_listed: bool) -> None:
    problem = f"{path} states {stated:,} units but lists {found:,}."
    if found > stated or (found < stated and isolates_listed):
        raise InputError(f"{problem} It is cut short or damaged; export it again.")
    if found < stated:
        warn(
            f"{problem} The others have no neighbours or the file is cut short, and the weights "
            "lack them. Add a line 'id id 0' for each unit without neighbours."
        )


def _bad_line(path: Path, number: int, words: list[str], expected: str) -> InputError:
    return InputError(
        f"{path}, line {number}: expected {expected}, not {' '.join(words)[:60]!r}. "
        "Correct the line; ids cannot hold spaces."
    )
