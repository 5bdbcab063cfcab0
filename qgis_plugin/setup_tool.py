"""The tool that prepares Ecumene for first use."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProcessingOutputString, QgsSettings
from qgis.core import QgsProcessingParameterFile as FileParameter

from . import environment
from .child import Failure
from .tool import PYTHON_SETTING, Tool

ENTRY = {
    "name": "setup",
    "title": "Set up Ecumene",
    "group": "First use",
    "help": (
        "Prepare Ecumene for first use.\n\nLeave everything empty to make a Python environment in "
        "your QGIS profile and install Ecumene into it. That needs Python 3.11 or later on this "
        "computer, an internet connection, about 1.5 GB of disk and a few minutes. QGIS's own "
        "Python is not changed. Run this again after you update the plugin."
    ),
}


class SetUp(Tool):
    """Makes an environment or takes an existing one, checks it, and remembers it."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        folder, file = FileParameter.Behavior.Folder, FileParameter.Behavior.File
        self.add(
            FileParameter("EXISTING", "Existing environment", folder, optional=True),
            "The folder of an environment that has Ecumene already. Nothing is installed.",
        )
        self.add(
            FileParameter("PYTHON", "Python to build from", file, optional=True),
            "A Python 3.11 or later, if the tool does not find one.",
            advanced=True,
        )
        self.add(
            FileParameter("FOLDER", "Folder for the new environment", folder, optional=True),
            "An empty folder; one in your QGIS profile by default.",
            advanced=True,
        )
        self.addOutput(QgsProcessingOutputString("INTERPRETER", "Ecumene's Python"))

    def work(self, values: dict, context: Any, feedback: Any) -> dict[str, Any]:
        existing, base, folder = (
            self.parameterAsFile(values, name, context) for name in ("EXISTING", "PYTHON", "FOLDER")
        )
        if existing:
            python = environment.interpreter_in(existing)
        else:
            home = Path(folder or Path(QgsApplication.qgisSettingsDirPath(), "ecumene", "python"))
            log = feedback.pushConsoleInfo
            python = environment.make_environment(home, base, _wheel(), log, feedback.isCanceled)
        found = environment.check_version(python, self.version, feedback.isCanceled)
        environment.check_projections(python, feedback.isCanceled)
        settings = QgsSettings()
        settings.setValue(PYTHON_SETTING, str(python))
        settings.sync()
        feedback.pushInfo(f"Ecumene {found} is ready, with {python}.")
        return {"INTERPRETER": str(python)}


def _wheel() -> Path:
    for wheel in Path(__file__).parent.glob("ecumene-*.whl"):
        return wheel
    raise Failure("This copy of the plugin has no Ecumene wheel. Install it again from its zip.")
