"""Register a tool for each command in the catalogue that the plugin's zip carries."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .command_tool import CommandTool
from .parameters import with_old_spellings
from .setup_tool import ENTRY, SetUp

_HERE = Path(__file__).parent


class Provider(QgsProcessingProvider):
    """The Ecumene branch of the Processing toolbox."""

    def id(self) -> str:
        return "ecumene"

    def name(self) -> str:
        return "Ecumene"

    def icon(self) -> QIcon:
        return QIcon(str(_HERE / "icon.svg"))

    def loadAlgorithms(self) -> None:
        catalogue = json.loads((_HERE / "catalogue.json").read_text(encoding="utf-8"))
        self.addAlgorithm(SetUp(ENTRY, catalogue["version"]))
        entries = [entry for entry in catalogue["commands"] if entry["toolbox"]]
        groups = list(dict.fromkeys(entry["group"] for entry in entries))
        for entry in entries:
            numbered = {**entry, "group_number": groups.index(entry["group"]) + 1}
            numbered["parameters"] = with_old_spellings(entry)
            self.addAlgorithm(CommandTool(numbered, catalogue["version"]))

    def supportsNonFileBasedOutput(self) -> bool:
        return False

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        """The raster formats, as QGIS 3 asks for them."""
        return ["tif"]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """The raster formats, as QGIS 4 asks for them: by GDAL's driver and the suffix."""
        return [("GTiff", "tif")]

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return ["gpkg", "geojson", "shp"]

    def supportedOutputTableExtensions(self) -> list[str]:
        return ["gpkg", "csv", "xlsx"]

    def isSupportedOutputValue(self, value: Any, parameter: Any, context: Any) -> tuple[bool, str]:
        """QGIS would hold a table to the vector formats. Ecumene checks its suffix before work."""
        if parameter.type() == "vectorDestination" and not parameter.hasGeometry():
            return True, ""
        return super().isSupportedOutputValue(value, parameter, context)


class Plugin:
    """Adds the provider when QGIS or qgis_process starts, and removes it again."""

    def __init__(self) -> None:
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
            self._provider = None
