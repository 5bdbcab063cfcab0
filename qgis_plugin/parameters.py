"""Turn a command's declared parameter into a native QGIS one."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from qgis import core

_SOURCES = core.QgsProcessing.SourceType
_GEOMETRIES = {
    "point": _SOURCES.TypeVectorPoint,
    "line": _SOURCES.TypeVectorLine,
    "polygon": _SOURCES.TypeVectorPolygon,
    "any": _SOURCES.TypeVectorAnyGeometry,
}
_WORDS = {"crs": "CRS", "km": "(km)", "km2": "(km²)", "m": "(m)", "tfr": "TFR", "pet": "PET"}
_LABELS = {"out": "Output", "like": "Raster whose grid to use", "to": "Up to the year"}
# Options that few users change, in whichever tool they stand.
_RARE = {
    *("seed", "workers", "client", "tile_size", "level", "draws", "chains", "warmup", "paths"),
    *("priors", "coverage", "min_distance_km", "x", "y", "bandwidth", "tau", "neighbours"),
    "connectivity",
}
_MOST_OPTIONS = 6
TYPED = "_TYPED"
TYPED_HELP = (
    "One raster a line, after those chosen above: a folder of tiles, a pattern, an address, or "
    "tiles with semicolons between."
)


class _Rasters(core.QgsProcessingParameterMultipleLayers):
    """May be left empty even if it is required, since the rasters may be typed instead."""

    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return not value or super().checkValueIsAcceptable(value, context)


def qgis_name(name: str) -> str:
    """The parameter's name in QGIS: upper case, and OUTPUT for the main output."""
    return "OUTPUT" if name == "out" else name.rstrip("_").upper()


def with_old_spellings(entry: dict[str, Any]) -> list[dict[str, Any]]:
    """A command's parameters, each followed by a hidden one for each of its old names.

    Saved models and scripts fill those, and the command line knows their flags. A word that has
    changed its meaning keeps the old one here, and today's option goes by its old name.
    """
    found = []
    for each in entry["parameters"]:
        old_names = [name for name in each["old_names"] if name != "output"]
        if each["name"] in entry["reused"]:
            each = {**_respelt(each, old_names.pop(0)), "word": each["name"]}
        hidden = {"stands_for": each["name"], "required": False, "of": None}
        found += [each, *({**_respelt(each, name), **hidden} for name in old_names)]
    return found


def _respelt(declared: dict[str, Any], name: str) -> dict[str, Any]:
    return {**declared, "name": name, "flag": declared["flag"] and "--" + name.replace("_", "-")}


def is_output(declared: dict[str, Any]) -> bool:
    return declared["role"].startswith("Out")


def takes_typed_rasters(declared: dict[str, Any]) -> bool:
    """QGIS's picker for several layers takes no text, so a text box goes with it."""
    return declared["role"] == "Raster" and declared["many"]


def typed_rasters(declared: dict[str, Any]) -> Any:
    """The text box for rasters that are tiles or addresses."""
    names = (qgis_name(declared["name"]) + TYPED, f"{_label(declared)} as tiles or addresses")
    box = core.QgsProcessingParameterString(*names, multiLine=True, optional=True)
    if "stands_for" in declared:
        box.setFlags(box.flags() | box.Flag.FlagHidden)
    return box


def folded(parameters: list[dict[str, Any]]) -> set[str]:
    """The optional inputs to put under Advanced: those marked so, the rare, and the surplus."""
    options = [each for each in parameters if not each["required"] and not is_output(each)]
    options = [each for each in options if "stands_for" not in each]
    common = [each["name"] for each in options if not (each["advanced"] or each["name"] in _RARE)]
    return {each["name"] for each in options} - set(common[:_MOST_OPTIONS])


def help_of(declared: dict[str, Any]) -> str:
    typed_list = declared["many"] and declared["role"] == "Value" and not declared["choices"]
    return declared["help"] + (" Separate several with semicolons." if typed_list else "")


def definition_of(declared: dict[str, Any], siblings: list[dict[str, Any]]) -> Any:
    """The QGIS parameter for one of a command's parameters, which are its `siblings`."""
    if "stands_for" in declared:
        definition = _definition({**declared, "default": None}, siblings)
        definition.setFlags(definition.flags() | definition.Flag.FlagHidden)
        return definition
    definition = _definition(declared, siblings)
    if declared["required"] and declared["old_names"] and not is_output(declared):
        # QGIS must let it be empty, since the value may come under an old name.
        strict = partial(type(definition).checkValueIsAcceptable, definition)
        definition.checkValueIsAcceptable = lambda value, *rest: not value or strict(value, *rest)
    return definition


def _definition(declared: dict[str, Any], siblings: list[dict[str, Any]]) -> Any:
    names = (qgis_name(declared["name"]), _label(declared))
    if is_output(declared):
        return _destination(declared, names)
    optional = not declared["required"]
    role, many = declared["role"], declared["many"]
    default = declared["default"] if declared["default"] != [] else None
    if role in ("Table", "Vector", "Raster", "File"):
        return _input(declared, names, optional)
    parent = next((other for other in siblings if other["name"] == declared.get("of")), None)
    # A picker needs one layer to pick from, so the columns of several layers are typed in.
    if parent and not parent["many"] and parent["role"] in ("Table", "Vector"):
        types = core.QgsProcessingParameterField.DataType
        numeric = declared["numeric"] and parent["role"] == "Vector"  # QGIS reads CSV as text
        picks = types.Numeric if numeric else types.Any
        return core.QgsProcessingParameterField(
            *names, default, qgis_name(parent["name"]), picks, many, optional
        )
    if role == "Crs":
        return core.QgsProcessingParameterCrs(*names, default, optional)
    return _plain(declared, names, default, optional and default is None)


def _label(declared: dict[str, Any]) -> str:
    name = declared.get("word", declared["name"]).rstrip("_")
    if (name, declared["role"]) == ("out", "OutFolder"):
        return "Output folder"
    if name in _LABELS:
        return _LABELS[name]
    words = [_WORDS.get(word, word) for word in name.split("_")]
    if declared["role"] == "Column" and "column" not in words:
        words.append("columns" if declared["many"] else "column")
    text = " ".join(words)
    return text[0].upper() + text[1:]


def _plain(declared: dict[str, Any], names: tuple[str, str], default: Any, optional: bool) -> Any:
    kind, many = declared["type"], declared["many"]
    if declared["choices"]:
        # By text and not by position, so that a saved model survives a new choice.
        return core.QgsProcessingParameterEnum(
            *names, declared["choices"], many, default, optional, usesStaticStrings=True
        )
    if many or kind not in ("bool", "int", "float"):
        text = "; ".join(map(str, default)) if many and default else default
        return core.QgsProcessingParameterString(*names, text, optional=optional)
    if kind == "bool":
        return core.QgsProcessingParameterBoolean(*names, bool(default))
    types = core.QgsProcessingParameterNumber.Type
    number = core.QgsProcessingParameterNumber(
        *names, types.Integer if kind == "int" else types.Double, default, optional
    )
    if kind == "float" and default and abs(default) < 1e-3:  # the box would round it to zero
        decimals = 3 - math.floor(math.log10(abs(default)))
        number.setMetadata({"widget_wrapper": {"decimals": decimals}})
    return number


def _input(declared: dict[str, Any], names: tuple[str, str], optional: bool) -> Any:
    role = declared["role"]
    source = {
        "Table": _SOURCES.TypeVector,
        "Vector": _GEOMETRIES[declared.get("geometry", "any")],
        "Raster": _SOURCES.TypeRaster,
        "File": _SOURCES.TypeFile,
    }[role]
    if declared["many"]:
        kind = _Rasters if role == "Raster" else core.QgsProcessingParameterMultipleLayers
        return kind(*names, source, optional=optional)
    if role == "Raster":
        return core.QgsProcessingParameterRasterLayer(*names, optional=optional)
    if role == "File":
        kinds = [*_filter(declared["suffixes"]), "All files (*.*)"]
        return core.QgsProcessingParameterFile(
            *names, optional=optional, fileFilter=";;".join(kinds)
        )
    if source == _SOURCES.TypeVectorPoint:  # points may also be a table with coordinates
        source = _SOURCES.TypeVector
    return core.QgsProcessingParameterFeatureSource(*names, [source], optional=optional)


def _destination(declared: dict[str, Any], names: tuple[str, str]) -> Any:
    role = declared["role"]
    wanted = declared["required"] or declared["name"] == "out"
    settings = {"optional": not wanted, "createByDefault": wanted}
    if role == "OutRaster":
        return core.QgsProcessingParameterRasterDestination(*names, **settings)
    if role == "OutFolder":
        return core.QgsProcessingParameterFolderDestination(*names, **settings)
    if role == "OutFile":
        kinds = ";;".join(_filter(declared["suffixes"]))
        return core.QgsProcessingParameterFileDestination(*names, kinds, **settings)
    source = _SOURCES.TypeVector if role == "OutTable" else _SOURCES.TypeVectorAnyGeometry
    return core.QgsProcessingParameterVectorDestination(*names, source, **settings)


def _filter(suffixes: list[str]) -> list[str]:
    return [f"{suffix[1:].upper()} files (*{suffix})" for suffix in suffixes]
