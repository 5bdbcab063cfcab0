"""What every tool in the provider shares: its labels, its help and how it fails."""

from __future__ import annotations

import html
import re
from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingException

from .child import Cancelled, Failure

PYTHON_SETTING = "ecumene/python"


class Tool(QgsProcessingAlgorithm):
    """A tool described by an entry of the command catalogue. Subclasses supply `work`."""

    def __init__(self, entry: dict[str, Any], version: str) -> None:
        super().__init__()
        self.entry = entry
        self.version = version

    def createInstance(self) -> Tool:
        return type(self)(self.entry, self.version)

    def name(self) -> str:
        return self.entry["name"].replace("-", "_")

    def displayName(self) -> str:
        return self.entry["title"]

    def group(self) -> str:
        """The group, numbered in the order of the work, because QGIS sorts groups by name."""
        number = self.entry.get("group_number")
        return f"{number:02} {self.entry['group']}" if number else ""

    def groupId(self) -> str:
        return re.sub(r"\W+", "_", self.entry["group"].lower())

    def shortDescription(self) -> str:
        return html.escape(self.entry["help"].split("\n")[0])

    def shortHelpString(self) -> str:
        paragraphs = [_markup(text) for text in self.entry["help"].split("\n\n")]
        paragraphs += [
            f"<b>{html.escape(definition.description())}</b>: {definition.help()}"
            for definition in self.parameterDefinitions()
            if not definition.flags() & definition.Flag.FlagHidden
        ]
        return "\n".join(paragraphs)

    def add(self, definition: Any, help_text: str, advanced: bool = False) -> None:
        """Add a parameter with its help, folded away if it is `advanced`."""
        definition.setHelp(_markup(help_text))
        if advanced:
            definition.setFlags(definition.flags() | definition.Flag.FlagAdvanced)
        self.addParameter(definition)

    def processAlgorithm(self, values: dict, context: Any, feedback: Any) -> dict[str, Any]:
        try:
            return self.work(values, context, feedback)
        except Failure as failure:
            raise QgsProcessingException(str(failure)) from None
        except Cancelled:
            raise QgsProcessingException("Cancelled. Earlier outputs are unchanged.") from None

    def work(self, values: dict, context: Any, feedback: Any) -> dict[str, Any]:
        """Do the tool's job and return its outputs, or raise Failure or Cancelled."""
        raise NotImplementedError


def _markup(text: str) -> str:
    return re.sub(r"`+([^`]+)`+", r"<code>\1</code>", html.escape(" ".join(text.split())))
