"""Give output layers a legend that suits them when they load."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis import core
from qgis.PyQt.QtGui import QColor

_SEQUENTIAL = ("#fff5c9", "#fec567", "#f2833a", "#c9392f", "#6b1130")
_DIVERGING = ("#1f5f99", "#8fbcd9", "#f7f7f7", "#eda07c", "#b3282d")
_CLASSES = ("#e3cf9b", "#c4452f", "#7d5ba6", "#1f6fa8", "#2e8b6a", "#dd8a1c", "#8a8f94", "#d977a8")
_HEADLINES = ("forecast", "change", "population")
_MOST_CLASSES = 40
_MOST_FOLDER_LAYERS = 12

# QGIS does not hold on to a Python post-processor, and would call a deleted one.
_stylists: list[Stylist] = []


class Stylist(core.QgsProcessingLayerPostProcessorInterface):
    """Styles a raster as `style`, or colours a vector layer by `column`."""

    def __init__(self, style: str | None, column: str | None) -> None:
        super().__init__()
        self._style, self._column = style, column

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        if isinstance(layer, core.QgsRasterLayer):
            _style_raster(layer, self._style)
        elif layer.isSpatial():
            _style_vector(layer, self._column)
        layer.triggerRepaint()


def style_on_load(details: Any, style: str | None = None, column: str | None = None) -> None:
    _stylists.append(Stylist(style, column))
    details.setPostProcessor(_stylists[-1])


def load_folder(folder: Path, context: Any) -> None:
    """Have the project load a folder's rasters and GeoPackage layers, unless they are many."""
    hints = core.QgsProcessingUtils.LayerHint
    found = [(str(path), path.stem, hints.Raster) for path in sorted(folder.glob("*.tif"))]
    registry = core.QgsProviderRegistry.instance()
    for path in sorted(folder.glob("*.gpkg")):
        found += [(s.uri(), s.name(), hints.Vector) for s in registry.querySublayers(str(path))]
    if context.project() is None:
        return
    for source, name, hint in found[-_MOST_FOLDER_LAYERS:]:
        details = core.QgsProcessingContext.LayerDetails(name, context.project(), "OUTPUT", hint)
        details.forceName = True
        style_on_load(details)
        context.addLayerToLoadOnCompletion(source, details)


def _style_raster(layer: Any, style: str | None) -> None:
    provider = layer.dataProvider()
    if provider.colorTable(1):
        return
    if style is None and provider.dataType(1) == core.Qgis.DataType.Byte:
        style = "classes"
    palette = core.QgsPalettedRasterRenderer
    classes = palette.classDataFromRaster(provider, 1) if style in ("classes", "mask") else []
    if classes and len(classes) <= _MOST_CLASSES:
        is_mask = {entry.value for entry in classes} <= {0, 1}
        for number, entry in enumerate(classes):
            entry.color = _class_colour(number)
            if is_mask:
                entry.color = _mask_colour(layer.name()) if entry.value else QColor(0, 0, 0, 0)
                entry.label = "inside" if entry.value else "outside"
        layer.setRenderer(palette(provider, 1, classes))
        return
    low, high = provider.cumulativeCut(1, 0.002, 0.998)
    if style == "diverging":
        high = max(abs(low), abs(high))
        low = -high
    ramp = _ramp(_DIVERGING if style == "diverging" else _SEQUENTIAL)
    renderer = core.QgsSingleBandPseudoColorRenderer(provider, 1)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    renderer.createShader(ramp, classes=5)
    layer.setRenderer(renderer)


def _style_vector(layer: Any, column: str | None) -> None:
    fields = layer.fields()
    if column not in fields.names():
        numeric = [field.name() for field in fields if field.isNumeric()]
        column = next((n for start in _HEADLINES for n in numeric if n.startswith(start)), None)
    if column is None:
        return
    symbol = core.QgsSymbol.defaultSymbol(layer.geometryType())
    if fields.field(column).isNumeric():
        renderer = core.QgsGraduatedSymbolRenderer(column)
        renderer.setSourceSymbol(symbol)
        renderer.setSourceColorRamp(_ramp(_SEQUENTIAL))
        method = core.QgsClassificationJenks()
        largest = abs(layer.maximumValue(fields.indexOf(column)) or 0)
        method.setLabelPrecision(0 if largest >= 100 else 2)
        renderer.setClassificationMethod(method)
        renderer.updateClasses(layer, 5)
    else:
        categories = []
        values = layer.uniqueValues(fields.indexOf(column), _MOST_CLASSES + 1)
        if len(values) > _MOST_CLASSES:
            return
        for number, value in enumerate(sorted(values, key=str)):
            symbol.setColor(_class_colour(number))
            categories.append(core.QgsRendererCategory(value, symbol.clone(), str(value)))
        renderer = core.QgsCategorizedSymbolRenderer(column, categories)
    layer.setRenderer(renderer)


def _mask_colour(name: str) -> QColor:
    return QColor("#e6c987" if re.search("dry|arid", name, re.IGNORECASE) else "#5bb3b4")


def _class_colour(number: int) -> QColor:
    rounds, place = divmod(number, len(_CLASSES))
    return QColor(_CLASSES[place]).lighter(100 + 18 * rounds)


def _ramp(colours: tuple[str, ...]) -> Any:
    inner = [
        core.QgsGradientStop(place / (len(colours) - 1), QColor(colour))
        for place, colour in enumerate(colours[1:-1], start=1)
    ]
    return core.QgsGradientColorRamp(QColor(colours[0]), QColor(colours[-1]), False, inner)
