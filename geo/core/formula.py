"""Model formulas that cannot run code, and the design matrices made from them.

formulaic hands each term to Python's ``eval``. Formulas come from study files and saved fits, so
every term is first checked against a short list of functions and operators.
"""

from __future__ import annotations

import ast
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geo.core.errors import InputError, listing, suggestion
from geo.core.ids import find_column
from geo.core.size_classes import in_size_order

if TYPE_CHECKING:
    import formulaic

_NUMERIC = {
    name: getattr(np, name)
    for name in ("log", "log10", "log2", "log1p", "exp", "sqrt", "abs", "minimum", "maximum")
}
FUNCTIONS = (*_NUMERIC, "C", "I", "Treatment", "center", "scale", "poly", "bs")
_DOTTED = {f"np.{name}" for name in _NUMERIC} | {"contr.treatment", "contr.sum"}
_SYNTAX = (
    *(ast.Expression, ast.Call, ast.keyword, ast.Name, ast.Load, ast.Constant, ast.List),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.BitAnd, ast.BitOr),
    *(ast.UnaryOp, ast.USub, ast.UAdd, ast.Invert),
    *(ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
MAX_LENGTH = 4000
MAX_TERMS = 2000
MAX_DEGREE = 30


def split_formula(formula: str) -> tuple[str, str]:
    """The two sides of ``response ~ terms``, once the formula is known to be safe."""
    formula_columns(formula)
    tildes = [t.source_start for t in _tokens(formula) if t.token.startswith("~")]
    left, right = (formula[: tildes[0]], formula[tildes[0] + 1 :]) if tildes else ("", "")
    if len(tildes) != 1 or not left.strip() or not right.strip():
        raise InputError(f"Write the formula {formula!r} as 'response ~ term + term'.")
    return left.strip(), right.strip()


def formula_columns(formula: str) -> list[str]:
    """The columns that a formula, or one side of it, reads. An unsafe formula is refused.

    >>> from geo.core.formula import formula_columns
    >>> formula_columns("growth ~ log(size) + C(state):`birth rate`")
    ['growth', 'size', 'state', 'birth rate']
    """
    if len(formula) > MAX_LENGTH:
        raise InputError(f"The formula has over {MAX_LENGTH:,} characters. Shorten it.")
    tokens = _tokens(formula)
    columns: list[str] = []
    previous = ""
    for token in tokens:
        kind = token.kind.value if token.kind else ""
        if kind == previous == "name":
            raise InputError(
                f"The formula {formula!r} has no operator before {token.token!r}. Add one, or put "
                "a name with spaces in `backticks`."
            )
        previous = kind
        if kind == "name" and token.token != ".":
            columns.append(token.token)
        elif kind == "python":
            columns += _columns_of_code(token.token, formula)
        elif token.token in ("|", ".", "["):
            raise InputError(
                f"The formula {formula!r} uses {token.token!r}, which Ecumene does not. "
                "List the terms, joined by +."
            )
    if formula.count("(") > 500 or _term_bound(iter(tokens)) > MAX_TERMS:
        raise InputError(f"The formula {formula!r} expands to over {MAX_TERMS:,} terms. Use fewer.")
    return list(dict.fromkeys(columns))


@dataclass(frozen=True)
class Design:
    """One side of a formula, with the levels and scalings that it learned from a table.

    A saved fit keeps its formula and data, and learns its design again when it is loaded.

    >>> from geo.core.formula import Design
    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1.0, 2.0, 4.0], "kind": ["a", "b", "a"]})
    >>> Design.learn("log(x) + kind", table).names
    ('Intercept', 'log(x)', 'kind[T.b]')
    """

    terms: str
    names: tuple[str, ...]
    columns: tuple[str, ...]
    _spec: formulaic.ModelSpec
    _levels: dict[str, pd.Index]

    @classmethod
    def learn(cls, terms: str, data: pd.DataFrame, *, intercept: bool = True) -> Design:
        """Learn `terms` from `data`. Pass `intercept=False` for the response side.

        Drop rows with missing values first: `complete_rows` finds them.
        """
        table = _inputs(formula_columns(terms), data)
        levels = {}
        for name in [name for name in table if not _is_numeric(table[name])]:
            _refuse_numbers_as_text(table[name], terms)
            table[name] = _as_categories(table[name])
            levels[name] = table[name].cat.categories
        spec = _evaluate(terms if intercept else f"0 + {terms}", table, terms).model_spec
        return cls(terms, tuple(map(str, spec.column_names)), tuple(table), spec, levels)

    @property
    def factors(self) -> dict[tuple[str, ...], tuple[str, ...]]:
        """For each term, as the factors that it multiplies, the names of its columns."""
        return {
            tuple(_spelt(factor) for factor in term.factors): tuple(self.names[k] for k in places)
            for term, places in self._spec.term_indices.items()
        }

    def values(self, data: pd.DataFrame) -> np.ndarray:
        """`matrix`, with any values that are not finite left in."""
        table = _inputs(list(self.columns), data)
        for name in self.columns:
            if name in self._levels:
                table[name] = _with_levels(table[name], self._levels[name])
            elif not _is_numeric(table[name]):
                raise InputError(f"Column {name!r} holds text, but the model expects numbers.")
        values = np.asarray(_evaluate(self._spec, table, self.terms), dtype=float)
        return values.reshape(len(table), len(self.names))

    def matrix(self, data: pd.DataFrame) -> np.ndarray:
        """The float64 design matrix of `data`, which must be complete and give finite terms."""
        values = self.values(data)
        bad = ~np.isfinite(values)
        if bad.any():
            term = int(bad.any(axis=0).argmax())
            raise InputError(
                f"The term {self.names[term]} is not finite in {bad[:, term].sum():,} rows "
                f"({listing(data.index[bad[:, term]])}). A logarithm needs values above zero: "
                "correct or drop those rows, or change the term."
            )
        return values


def complete_rows(formula: str, data: pd.DataFrame) -> np.ndarray:
    """A mask of the rows that have a value in every column that the formula reads."""
    labels = [find_column(data, name, where="the data") for name in formula_columns(formula)]
    return data[labels].notna().all(axis=1).to_numpy()


def check_full_rank(matrix: np.ndarray, names: list[str] | tuple[str, ...]) -> None:
    """Raise, naming the terms, if a column is a linear combination of earlier ones."""
    if len(matrix) < len(names):
        raise InputError(f"{len(matrix)} rows cannot fit {len(names)} terms. Use fewer terms.")
    norms = np.linalg.norm(matrix, axis=0)
    upper: Any = np.linalg.qr(matrix / np.where(norms > 0, norms, 1), mode="r")
    if len(dependent := np.flatnonzero(np.abs(np.diag(upper)) < 1e-8)):
        last = dependent[0]
        if norms[last] == 0:
            raise InputError(f"The term {names[last]} is zero in every row. Remove it.")
        shares = np.linalg.solve(upper[:last, :last], upper[:last, last])
        others = [names[i] for i in np.flatnonzero(np.abs(shares) > 1e-6)]
        raise InputError(
            f"Collinear terms: {names[last]} is a linear combination of "
            f"{listing(others, most=8)}. Remove one of them."
        )


def _tokens(formula: str) -> list[Any]:
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos.tokenize import tokenize

    try:
        return list(tokenize(formula))
    except FormulaicError as error:
        raise _unreadable(formula, error) from None


def _spelt(factor: Any) -> str:
    """A factor as a formula would hold it."""
    is_column = factor.eval_method.value == "lookup"
    return f"`{factor.expr}`" if is_column and not factor.expr.isidentifier() else factor.expr


def _columns_of_code(code: str, formula: str) -> list[str]:
    def refuse(what: str) -> InputError:
        return InputError(f"The formula {formula!r} is not allowed: {what}")

    quoted = re.findall(r"`([^`]*)`", code)
    # Where quotes and backticks mix, formulaic and Python could disagree on what is code.
    if "\\" in code or "#" in code or (quoted and re.search("['\"]", code)):
        raise refuse("a term may not hold \\ or #, nor both quotes and backticks.")
    try:
        tree = ast.parse(re.sub(r"`[^`]*`", "__quoted__", code).strip(), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refuse(f"cannot read the term {code!r}.") from None

    names: list[str] = []

    def visit(node: ast.AST) -> None:
        if not isinstance(node, _SYNTAX):
            raise refuse(f"{ast.unparse(node) or code!r} is neither arithmetic nor a function.")
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call):
            called = ast.unparse(node.func)
            if called not in FUNCTIONS and called not in _DOTTED:
                raise refuse(f"{called} is not a known function. {suggestion(called, FUNCTIONS)}")
            children.remove(node.func)
            if called in ("poly", "bs") and not all(map(_is_small, children[1:])):
                raise refuse(f"the options of {called} are plain numbers up to {MAX_DEGREE}.")
        elif isinstance(node, ast.BinOp) and not _is_arithmetic(node):
            raise refuse(f"{ast.unparse(node)!r} must be arithmetic on columns and plain numbers.")
        elif isinstance(node, ast.Name) and node.id != "__quoted__":
            names.append(node.id)
        for child in children:
            visit(child)

    visit(tree)
    return names + quoted


def _is_small(node: ast.AST) -> bool:
    value = node.value if isinstance(node, ast.keyword) else node
    number = value.value if isinstance(value, ast.Constant) else None
    return isinstance(number, int | float) and number <= MAX_DEGREE


def _is_arithmetic(node: ast.BinOp) -> bool:
    """False for what could exhaust memory: repeated text or lists, and towers of powers."""
    for side in (node.left, node.right):
        if isinstance(side, ast.Compare):
            continue
        for part in ast.walk(side):
            text = isinstance(part, ast.Constant) and not isinstance(part.value, int | float)
            if text or isinstance(part, ast.List):
                return False
    if not isinstance(node.op, ast.Pow):
        return True
    called = {id(part.func) for part in ast.walk(node) if isinstance(part, ast.Call)}
    return any(isinstance(part, ast.Name) and id(part) not in called for part in ast.walk(node))


def _term_bound(tokens: Iterator) -> float:
    """Roughly how many terms crossing and powers expand to, found without expanding them."""
    total, product, operator = 0.0, 0.0, "+"
    for token in tokens:
        kind, text = token.kind.value, token.token
        if kind == "operator":
            operator = text
            continue
        if kind == "context" and text == ")":
            break
        count = _term_bound(tokens) if kind == "context" else 1.0
        if operator in ("**", "^") and text.isdigit():
            product = product ** int(text) if int(text) <= MAX_DEGREE else math.inf
        elif operator[0] in "*:/":
            # a:b is only the products, and a*b has the terms of both sides as well.
            product = product * count + (0 if operator == ":" else product + count)
        else:
            total, product = total + product, count
        product = min(product, 1e9)
    return total + product


def _inputs(names: list[str], data: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame(index=range(len(data)))
    for name in names:
        column = data[find_column(data, name, where="the data")].reset_index(drop=True)
        if column.isna().any():
            raise InputError(
                f"Column {name!r} is missing in {column.isna().sum():,} rows "
                f"({listing(data.index[column.isna().to_numpy()])}). Fill or drop them."
            )
        column = column.infer_objects()
        if pd.api.types.is_bool_dtype(column):
            column = column.astype(bool)
        elif pd.api.types.is_integer_dtype(column):
            # Squares of large integers would wrap; small ones stay whole to name levels well.
            column = column.astype(np.int64 if column.abs().max() < 10_000 else float)
        elif _is_numeric(column):
            column = column.astype(float)
        table[name] = column
    return table


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column)


def _refuse_numbers_as_text(column: pd.Series, terms: str) -> None:
    """A stray word in a numeric column must not turn it into hundreds of dummies."""
    declared = re.search(rf"C\(\s*`?{re.escape(str(column.name))}`?\s*[,)]", terms)
    if declared or isinstance(column.dtype, pd.CategoricalDtype):
        return
    if pd.api.types.is_datetime64_any_dtype(column):
        raise InputError(
            f"Column {column.name!r} holds dates. Make it a number of years, or write "
            f"C({column.name}) for a term for each date."
        )
    # As objects, since a column of Arrow text would give a NaN that does not count as missing.
    words = pd.to_numeric(column.astype(object), errors="coerce").isna()
    if words.mean() < 0.5:
        stray = f", because of {listing(column[words].unique())}" if words.any() else ""
        raise InputError(
            f"Column {column.name!r} holds numbers stored as text{stray}. Make it numeric, or "
            f"write C({column.name}) if its values are categories."
        )


def _as_categories(column: pd.Series) -> pd.Series:
    """The first level is the baseline: a categorical's own first, or else the first in order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    coded = column.astype("category")
    return coded.cat.reorder_categories(in_size_order(list(coded.cat.categories)))


def _with_levels(column: pd.Series, levels: pd.Index) -> pd.Categorical:
    codes = levels.get_indexer(column)
    if (codes < 0).any():
        raise InputError(
            f"Column {column.name!r} has values that the model never saw: "
            f"{listing(column[codes < 0].unique())}. It knows {listing(levels, most=10)}."
        )
    return pd.Categorical.from_codes(codes, levels)


def _evaluate(spec: str | formulaic.ModelSpec, table: pd.DataFrame, terms: str) -> Any:
    import formulaic

    context = {**_NUMERIC, "np": np}
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
            if isinstance(spec, str):
                return formulaic.model_matrix(
                    spec, table, context=context, na_action="ignore", output="numpy"
                )
            return spec.get_model_matrix(table, context=context)
    except formulaic.errors.DataMismatchWarning as unseen:
        raise InputError(f"The data have a level that {terms!r} never saw. {unseen}") from None
    except (formulaic.errors.FormulaicError, ValueError, TypeError) as error:
        raise _unreadable(terms, error) from None


def _unreadable(formula: str, error: Exception) -> InputError:
    return InputError(f"Cannot use the formula {formula!r}: {str(error).splitlines()[0]}")
