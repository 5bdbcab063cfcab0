"""Run the examples of a page of the manual: for the tests, and to draw the site's pictures.

A page's ``python`` and ``sh`` blocks run in order, in a folder that holds a copy of the sample. As
a Sphinx extension, this puts under each block the figures that it saved as PNG or left open, and
gathers them all in the gallery.
"""

from __future__ import annotations

import io
import logging
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.M | re.S)
_DRAWS = re.compile(r"\bplt\.|\.plot\w*\(|\.png\b")
_SAMPLE = Path(__file__).parents[1] / "sample_rasters"
_DRAWN = "images/drawn"
_DOTS_AN_INCH = 130


class Picture(NamedTuple):
    """A figure, and the `place` in its page's text at which the code that draws it ends."""

    page: str
    place: int
    title: str
    section: str
    file: str

    @property
    def image(self) -> str:
        return f"![A figure of the section {self.section}](/{_DRAWN}/{self.file})"

    @property
    def caption(self) -> str:
        return "" if self.section == self.title else self.section

    @property
    def link(self) -> str:
        return f"{self.page}.md#{anchor(self.section)}"


def anchor(heading: str) -> str:
    """What a link to a heading ends in."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def run_blocks(text: str, name: str, sample: Path, folder: Path) -> Iterator[re.Match[str]]:
    """Run each block of a page in `folder`, and yield it while its figures are still open."""
    shutil.copytree(sample, folder / "sample_rasters", ignore=shutil.ignore_patterns("results"))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    names = {"__name__": "__main__"}
    with chdir(folder), mock.patch.dict(os.environ, PATH=path):
        for block in BLOCK.finditer(text):
            language, code = block.groups()
            if language == "python":
                exec(compile(code, name, "exec"), names)
            else:
                _run_shell(code)
            yield block
            if pyplot := sys.modules.get("matplotlib.pyplot"):
                pyplot.close("all")


def _run_shell(code: str) -> None:
    """Plain ``ecumene`` commands run in this process, which saves their start-up."""
    from ecumene.cli.main import execute

    lines = [] if "<<" in code else code.replace("\\\n", " ").split("\n")
    commands = [words for line in lines if (words := shlex.split(line, comments=True))]
    if not commands or re.search(r"[*${]", code) or any(c[0] != "ecumene" for c in commands):
        ran = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
        if ran.returncode:
            raise RuntimeError(f"{code}\n{ran.stderr}")
        return
    for words in commands:
        with redirect_stderr(io.StringIO()) as said:
            if execute(words[1:]):
                raise RuntimeError(f"{shlex.join(words)}\n{said.getvalue()}")


def draw_pictures(text: str, page: str, target: Path) -> Iterator[Picture]:
    """Run a page as far as its last figure, and keep each figure in the folder `target`."""
    from matplotlib import pyplot as plt

    ends = [block.end() for block in BLOCK.finditer(text) if _DRAWS.search(block[2])]
    kept: set[Path] = set()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for block in run_blocks(text[: max(ends, default=0)], page, _SAMPLE, folder):
            if set(folder.glob("*.png")) <= kept:
                for number in plt.get_fignums():
                    name = f"{block.end()}-{number}.png"
                    plt.figure(number).savefig(name, dpi=_DOTS_AN_INCH, bbox_inches="tight")
            prose = re.sub(r"(?ms)^```.*?^```", "", text[: block.start()])
            headings = re.findall(r"(?m)^#+ (.*)", prose)
            for drawn in sorted(set(folder.glob("*.png")) - kept):
                kept.add(drawn)
                file = target / f"{page.replace('/', '-')}-{len(kept)}.png"
                shutil.copyfile(drawn, file)
                yield Picture(page, block.end(), headings[0], headings[-1], file.name)


def _draw_all(app: Any) -> None:
    import matplotlib

    matplotlib.use("Agg")
    for chatty in ("pyogrio", "arviz"):
        logging.getLogger(chatty).setLevel(logging.WARNING)
    pages = Path(app.srcdir)
    shutil.rmtree(pages / _DRAWN, ignore_errors=True)
    (pages / _DRAWN).mkdir()
    order = re.findall(r"(?m)^[\w-]+$", (pages / "index.md").read_text("utf-8"))
    with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
        app.pictures = [
            picture
            for page in order
            for picture in draw_pictures(
                (pages / f"{page}.md").read_text("utf-8"), page, pages / _DRAWN
            )
        ]


def _show_pictures(app: Any, page: str, source: list[str]) -> None:
    for picture in reversed(app.pictures):
        if picture.page == page:
            before, after = source[0][: picture.place], source[0][picture.place :]
            source[0] = f"{before}\n\n{picture.image}{after}"
    if page == "gallery":
        cards = [
            f"[{picture.image} **{picture.title}** {picture.caption}]({picture.link})"
            for picture in app.pictures
        ]
        source[0] += "\n\n".join(["", "```{container} gallery", *cards, "```"])


def setup(app: Any) -> None:
    app.connect("builder-inited", _draw_all)
    app.connect("source-read", _show_pictures, priority=100)  # before any fence is rewritten
