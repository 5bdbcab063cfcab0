"""The page around a study's results: its title, its notes, its scripts and the record of the run.

A rerun that changes only those writes a new page around the old results, so this module imports
no scientific library. The charts are drawn by BokehJS, which is read from Bokeh's own folder.
"""

from __future__ import annotations

import base64
import hashlib
import re
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path

import jinja2

from geo.core.redaction import redacted

_START, _END = "<!-- results -->", "<!-- end of results -->"
_ASSETS = Path(__file__).with_name("assets")
_DRAWN = ('data-widget="chart"', 'data-widget="maps"', 'data-widget="explorer"')
_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./(\w+)\.js";', re.M)
_EXPORT = re.compile(r"^export (?=(?:async function|function|class|const) (\w+))", re.M)


def render(template: str, **values: object) -> str:
    """Fill in one of this package's templates. All text is escaped, in JSON too.

    Text that is shown loses the secrets of any address in it.
    """
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS),
        autoescape=True,
        finalize=lambda value: value if hasattr(value, "__html__") else redacted(value),
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    compact = {"separators": (",", ":"), "allow_nan": False, "ensure_ascii": False}
    environment.policies["json.dumps_kwargs"] = compact
    return environment.get_template(template).render(**values)


def write_page(
    path: Path,
    results: str,
    *,
    title: str,
    notes: Sequence[str] = (),
    record: Mapping[str, object] | None = None,
    study_text: str = "",
) -> None:
    """Write the whole report, given the HTML of its `results`.

    The page's Content-Security-Policy allows no network, and no script but those written here.
    """
    scripts = _bokeh() if any(mark in results for mark in _DRAWN) else []
    scripts.append(_page_script())
    digests = [base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts]
    page = render(
        "page.html",
        results=_START + results + _END,
        title=title,
        notes=notes,
        record=record,
        study_text=study_text,
        scripts=scripts,
        digests=digests,
    )
    path.write_text(page, "utf-8", newline="\n")


def results_in(path: Path) -> str:
    """The HTML of the results in a page that `write_page` wrote."""
    return path.read_text("utf-8").partition(_START)[2].rpartition(_END)[0]


def _bokeh() -> list[str]:
    spec = find_spec("bokeh")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("A report needs the package bokeh.", name="bokeh")
    folder = Path(spec.origin).parent / "server" / "static" / "js"
    return [(folder / f"{name}.min.js").read_text("utf-8") for name in ("bokeh", "bokeh-api")]


def _page_script() -> str:
    """The module ``start`` and all that it imports, as one script that defines no global name.

    A report is a single file that may not load another, so its modules cannot import each other
    there. Each becomes a function that returns its exports, after those that it needs. Only named
    imports and exports are understood.
    """
    functions: dict[str, str] = {}

    def add(name: str) -> None:
        if name in functions:
            return
        source = (_ASSETS / "scripts" / f"{name}.js").read_text("utf-8")
        for _, needed in _IMPORT.findall(source):
            add(needed)
        body = _EXPORT.sub("", _IMPORT.sub(r"const \1 = modules.\2;", source))
        exports = ", ".join(_EXPORT.findall(source))
        functions[name] = f"modules.{name} = (() => {{\n{body}\nreturn {{ {exports} }};\n}})();"

    add("start")
    return "\n".join(['"use strict";', "{", "const modules = {};", *functions.values(), "}"])
