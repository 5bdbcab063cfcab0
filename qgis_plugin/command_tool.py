"""The Processing tool for one of Ecumene's commands."""

from __future__ import annotations

import json
import os
from functools import partial
from pathlib import Path
from typing import Any

from qgis import core
from qgis.PyQt.QtCore import QMetaObject, QTimer
from qgis.PyQt.QtWidgets import QApplication, QComboBox

from . import environment, parameters
from .arguments import command_line, values_of
from .child import Failure, run_child
from .layers import Export, is_for_ecumene, is_quick_to_open, read_by_window
from .loading import Stylist, folder_state, load_folder
from .parameters import is_output, qgis_name
from .tool import PYTHON_SETTING, Tool

_verified: set[Path] = set()


class CommandTool(Tool):
    """Runs its command in a child process, and relays the child's messages to QGIS."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        declared = self.entry["parameters"]
        advanced = parameters.folded(declared)
        for each in declared:
            definition = parameters.definition_of(each, declared)
            self.add(definition, parameters.help_of(each), each["name"] in advanced)
        for each in filter(parameters.takes_typed_rasters, declared):
            self.add(parameters.typed_rasters(each), parameters.TYPED_HELP, advanced=True)
        self.addOutput(core.QgsProcessingOutputString("MESSAGE", "Summary"))
        if any(each["role"] == "OutFolder" for each in declared):
            self.addOutput(core.QgsProcessingOutputHtml("REPORT", "Report"))

    def createCustomParametersWidget(self, parent: Any = None) -> None:
        """Keep QGIS's own dialog, but let the user type in its layer boxes once it is open."""
        QTimer.singleShot(0, _allow_typing)

    def preprocessParameters(self, values: dict) -> dict:
        rasters = [qgis_name(p["name"]) for p in self.entry["parameters"] if p["role"] == "Raster"]
        return {k: read_by_window(value) if k in rasters else value for k, value in values.items()}

    def checkParameterValues(self, values: dict, context: Any) -> tuple[bool, str]:
        """As QGIS checks them, except that Ecumene reads files that QGIS cannot."""
        for definition in self.parameterDefinitions():
            value = values.get(definition.name(), definition.defaultValue())
            is_input = definition.type() in ("source", "raster", "multilayer")
            if is_input and is_for_ecumene(value):
                continue
            if definition.type() == "raster" and isinstance(value, list) and value:  # tiles
                continue
            if not definition.checkValueIsAcceptable(value, context):
                return False, f"Incorrect parameter value for {definition.name()}"
        return True, ""

    def prepareAlgorithm(self, values: dict, context: Any, feedback: Any) -> bool:
        """Read the project's layers here, on the main thread. Failures are raised by `work`."""
        self._given: list[tuple[dict[str, Any], list]] = []
        self._failure: Failure | None = None
        try:
            for declared in self.entry["parameters"]:
                if not is_output(declared):
                    self._given.append((declared, values_of(self, declared, values, context)))
            filled = {each.get("stands_for", each["name"]) for each, items in self._given if items}
            for declared, _ in self._given:
                if declared["required"] and declared["name"] not in filled:
                    label = self.parameterDefinition(qgis_name(declared["name"])).description()
                    raise Failure(f"{label} is required.")
        except Failure as failure:
            self._failure = failure
        return True

    def work(self, values: dict, context: Any, feedback: Any) -> dict[str, Any]:
        if self._failure:
            raise self._failure
        # Not earlier: a dialog's task has its own context, and loads only the outputs named in it.
        outputs = filter(is_output, self.entry["parameters"])
        self._given += [(each, values_of(self, each, values, context)) for each in outputs]
        program = environment.ecumene_command(self._python(feedback))
        arguments = command_line(self.entry["name"], self._given, feedback)
        feedback.pushCommandInfo(" ".join(["ecumene", *arguments]))
        exports = [item for _, items in self._given for item in items if isinstance(item, Export)]
        # Ecumene sees only the copies, so it must be told which originals no output may replace.
        protected = [f"--protect={path}" for export in exports for path in export.originals]
        folders = [paths[0] for each, paths in self._given if each["role"] == "OutFolder" and paths]
        before = folder_state(Path(folders[0])) if folders else {}
        said: dict[str, str] = {}
        code, complaint = run_child(
            [*program, "--messages=json", *protected, *arguments],
            lambda line: _relay(line, feedback, said),
            feedback.isCanceled,
        )
        if code:
            raise Failure(
                said.get("error") or f"Ecumene ended with code {code}.\n{complaint[-3000:]}"
            )
        if folders and exports:
            feedback.pushWarning(
                f"Ecumene read temporary copies of {', '.join(each.name for each in exports)}. To "
                "run this study's file again later, save those layers and put their paths in it."
            )
        return {"MESSAGE": said.get("result", ""), **self._outputs(before, context)}

    def _python(self, feedback: Any) -> Path:
        place = os.environ.get("ECUMENE_PYTHON") or core.QgsSettings().value(PYTHON_SETTING, "")
        if not place:
            raise Failure(f"Ecumene is not set up yet. {environment.SET_UP}")
        try:
            python = environment.interpreter_in(place)
            if python not in _verified:
                environment.check_version(python, self.version, feedback.isCanceled)
        except Failure as failure:
            raise Failure(f"{failure}\n{environment.SET_UP}") from None
        _verified.add(python)
        return python

    def _outputs(self, before: dict[Path, int], context: Any) -> dict[str, Any]:
        outputs = {}
        for declared, paths in self._given:
            if not is_output(declared) or not paths:
                continue
            outputs[qgis_name(declared["name"])] = paths[0]
            if declared["role"] == "OutFolder":
                folder = Path(paths[0])
                load_folder(folder, before, self.displayName(), context)
                for report in [*folder.glob("report.html"), *folder.glob("results/*/report.html")]:
                    outputs.setdefault("REPORT", str(report))
            elif context.willLoadLayerOnCompletion(paths[0]):
                details = context.layerToLoadOnCompletionDetails(paths[0])
                details.setPostProcessor(Stylist(declared.get("style"), declared.get("colour_by")))
                if details.name == "Output":
                    details.name = self.displayName()
        return outputs


def _allow_typing() -> None:
    """A layer box takes only layers and single files. Tiles and addresses must be typed."""
    for box in QApplication.allWidgets():
        owner = box.parentWidget() if isinstance(box, QComboBox) else None
        if owner is None or not owner.inherits("QgsProcessingMapLayerComboBox"):
            continue
        while owner is not None and not hasattr(owner, "algorithm"):
            owner = owner.parentWidget()
        if (
            owner is not None
            and isinstance(owner.algorithm(), CommandTool)
            and not box.isEditable()
        ):
            box.setEditable(True)
            # QGIS takes the text for typed unless it is the layer's bare name, without its CRS.
            box.setEditText(box.itemText(box.currentIndex()))
            box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
            box.setCompleter(None)
            box.lineEdit().editingFinished.connect(partial(_announce, box))


def _announce(box: Any) -> None:
    """Have the dialog list the columns of what was typed, unless that would download a raster."""
    typed = box.lineEdit()
    if typed.isModified() and is_quick_to_open(typed.text()):
        typed.setModified(False)
        QMetaObject.invokeMethod(box.parentWidget(), "valueChanged")


def _relay(line: str, feedback: Any, said: dict[str, str]) -> None:
    try:
        message = json.loads(line)
        kind, text = message["type"], message["text"]
    except (ValueError, KeyError, TypeError):  # a library printed something of its own
        feedback.pushConsoleInfo(line)
        return
    said[kind] = f"{said[kind]}\n{text}" if kind == "result" and kind in said else text
    if kind == "progress":
        feedback.setProgress(message["percent"])
    elif kind == "stage" and message["depth"] <= 1:
        feedback.setProgressText(text)
    elif kind == "warning":
        feedback.pushWarning(text)
    elif kind == "note":
        feedback.pushInfo(text)
    elif kind == "result":
        feedback.pushConsoleInfo(text)
