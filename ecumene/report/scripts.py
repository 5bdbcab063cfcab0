"""Join the page's JavaScript modules into one inline script, which defines no global name.

A report is a single file that may not load another, so its modules cannot import each other there.
Each becomes a function that returns its exports. Only named imports and exports are understood.
"""

from __future__ import annotations

import re
from pathlib import Path

_FOLDER = Path(__file__).with_name("assets") / "scripts"
_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./(\w+)\.js";', re.M)
_EXPORT = re.compile(r"^export (?=(?:async function|function|class|const) (\w+))", re.M)


def page_script() -> str:
    """The module ``start`` and all that it imports, each after those that it needs."""
    functions: dict[str, str] = {}

    def add(name: str) -> None:
        if name in functions:
            return
        source = (_FOLDER / f"{name}.js").read_text("utf-8")
        for _, needed in _IMPORT.findall(source):
            add(needed)
        body = _EXPORT.sub("", _IMPORT.sub(r"const \1 = modules.\2;", source))
        exports = ", ".join(_EXPORT.findall(source))
        functions[name] = f"modules.{name} = (() => {{\n{body}\nreturn {{ {exports} }};\n}})();"

    add("start")
    return "\n".join(['"use strict";', "{", "const modules = {};", *functions.values(), "}"])
