"""Wald tests of restrictions that are written as text, and Hausman's contrast of two fits."""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import special

from econ.estimators.classical.estimates import Test
from geo.core.errors import InputError, listing, suggestion

_OPERATORS: dict[type, Callable] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_LONGEST = 20_000
_NOISE = 1e-10


def wald_tests(
    restrictions: str, estimates: pd.Series, covariance: np.ndarray, freedom: float | None
) -> Iterator[Test]:
    """``g' (J V J')^-1 g``, for the restrictions' gaps g and their slopes J in the estimates."""
    gaps, slopes = _evaluated(restrictions, estimates)
    errors = np.sqrt(covariance.diagonal())
    written = np.linalg.matrix_rank(slopes)
    slopes = slopes * errors  # from here on, no term's units matter
    sizes = np.linalg.norm(slopes, axis=1)
    if not sizes.all():
        raise InputError(f"A restriction in {restrictions!r} involves no estimate. Remove it.")
    left, values, _ = np.linalg.svd(slopes / sizes[:, None])
    count, gaps = int((values > _NOISE).sum()), left.T @ (gaps / sizes)
    if count >= written and np.abs(gaps[count:]).max(initial=0) > 1e-8 * (1 + np.abs(gaps).max()):
        raise InputError(f"The restrictions {restrictions!r} contradict each other.")
    slopes = left.T[:count] @ (slopes / sizes[:, None]) / values[:count, None]
    roots, vectors = np.linalg.eigh(slopes @ (covariance / np.outer(errors, errors)) @ slopes.T)
    if (rank := int((roots > 1e-13 * roots[-1]).sum())) < max(count, written):
        raise InputError(
            f"The covariance can test only {rank} of these restrictions, as happens with "
            "few clusters. Test fewer at once."
        )
    statistic = float((vectors.T @ (gaps[:count] / values[:count])) ** 2 @ (1 / roots))
    yield Test("Wald", restrictions, statistic, count, special.chdtrc(count, statistic))
    if freedom:
        null, ratio = f"the same, with {freedom:,} residual df", statistic / count
        yield Test("Wald F", null, ratio, count, special.fdtrc(count, freedom, ratio))


def hausman_contrast(gap: np.ndarray, larger: np.ndarray, smaller: np.ndarray) -> Test:
    """``gap' (larger - smaller)^-1 gap``, in the directions in which the covariances differ.

    It is solved where `larger` is the identity, so that the terms' units do not matter.
    """
    errors = np.sqrt(larger.diagonal())
    whiten = np.linalg.inv(np.linalg.cholesky(larger / np.outer(errors, errors))) / errors
    roots, vectors = np.linalg.eigh(whiten @ (larger - smaller) @ whiten.T)
    kept = np.abs(roots) > _NOISE
    statistic = float((gap @ whiten.T @ vectors[:, kept]) ** 2 @ (1 / roots[kept]))
    if not kept.any() or statistic < 0:
        raise InputError(
            "The second fit is not the more precise, so the contrast has no distribution. "
            "Swap the fits, or use the Hausman row of the model's specification_tests()."
        )
    df = int(kept.sum())
    null = "both fits are consistent"
    return Test("Hausman (contrast)", null, statistic, df, special.chdtrc(df, statistic))


def _evaluated(text: str, estimates: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Each restriction's left side less its right, and the slopes of that in the estimates."""
    names, values = list(estimates.index), estimates.to_numpy(float)
    # A tiny imaginary step in each estimate carries its slope through the arithmetic.
    step = 1e-30 * np.where(values == 0, 1, np.abs(values))
    stepped = values[:, None] + 1j * np.diag(step)

    def value(node: ast.AST) -> np.ndarray:
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
            return np.full(len(names), complex(node.value))
        if isinstance(node, ast.Name) and (place := re.fullmatch(r"_term(\d+)_", node.id)):
            return stepped[int(place[1])]
        if isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS:
            return _OPERATORS[type(node.op)](value(node.operand))
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            return _OPERATORS[type(node.op)](value(node.left), value(node.right))
        word = re.sub(r"_term(\d+)_", lambda found: names[int(found[1])], ast.unparse(node))
        raise InputError(f"{word} is not a term, rho or psi of the fit. {suggestion(word, names)}")

    gaps: list[np.ndarray] = []
    try:
        with np.errstate(all="ignore"):
            for equation in filter(str.strip, re.split(r"[,;\n]", _numbered(text, names))):
                sides = [
                    value(ast.parse(side.strip().replace("^", "**"), mode="eval").body)
                    for side in re.split("==?", equation)
                ]
                gaps += [side - sides[-1] for side in sides[:-1]] or sides
    except InputError:
        raise
    except (SyntaxError, ValueError, IndexError, OverflowError, RecursionError, MemoryError):
        gaps = []
    if not gaps or not np.isfinite(gaps).all():
        raise InputError(
            f"Cannot read the restrictions {text[:200]!r}. Write equations between commas, such as "
            f"'{names[0]} = 0, 2 * {names[-1]} = 1', in these names: {listing(names, most=12)}."
        )
    return np.real(gaps)[:, 0], np.imag(gaps) / step


def _numbered(text: str, names: list[str]) -> str:
    """The text with each name, however it is spaced or quoted, replaced by its number."""
    if len(text) > _LONGEST:
        raise ValueError
    pieces = [re.findall(r"\w+|[^\s`]", name) for name in names]
    places = sorted(range(len(names)), key=lambda place: -len(names[place]))
    groups = (f"(?P<_term{k}_>" + r"\s*".join(map(re.escape, pieces[k])) + ")" for k in places)
    pattern = rf"(?<![\w.])(?:{'|'.join(groups)})(?![\w.])"
    return re.sub(pattern, lambda found: str(found.lastgroup), text.replace("`", ""))
