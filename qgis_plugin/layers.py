"""Hand QGIS layers to Ecumene as files that hold exactly what QGIS shows."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis import core

from .child import Cancelled, Failure

_QGIS_OPTIONS = {"layername", "layerid", "subset", "geometrytype", "uniquegeometrytype"}
_TEXT_TABLES = {".csv", ".tsv", ".txt"}
_WORKBOOKS = {".xlsx", ".xls", ".ods"}


class Export:
    """Features that must be copied to a file first, which happens off the main thread."""

    def __init__(self, source: Any, suffix: str, context: Any) -> None:
        self._source = source
        self._transforms = context.transformContext()
        name = re.sub(r"[^\w-]+", "_", source.sourceName())[:60] or "layer"
        self._path = core.QgsProcessingUtils.generateTempFilename(name + suffix)

    def write(self, feedback: Any) -> str:
        source = self._source
        options = core.QgsVectorFileWriter.SaveVectorOptions()
        options.fileEncoding = "UTF-8"
        options.driverName = "CSV" if self._path.endswith(".csv") else "GPKG"
        if options.driverName == "GPKG":
            options.layerOptions = ["FID=ecumene_row"]  # so that "fid" stays a column to pick
        writer = core.QgsVectorFileWriter.create(
            self._path,
            source.fields(),
            source.wkbType(),
            source.sourceCrs(),
            self._transforms,
            options,
        )
        # Ecumene repairs invalid rings and says so, so QGIS must not drop them or stop at them.
        unchecked = core.QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        for feature in source.getFeatures(core.QgsFeatureRequest(), unchecked):
            if feedback.isCanceled():
                raise Cancelled
            if not writer.addFeature(feature):
                raise Failure(f"Cannot copy {source.sourceName()}: {writer.errorMessage()}")
        del writer  # closes the file
        return self._path


def is_file_for_ecumene(value: Any) -> bool:
    """Whether a value names an existing file, perhaps with reading options after it."""
    return isinstance(value, str) and Path(value.split("|")[0]).is_file()


def vector_argument(value: Any, context: Any) -> str | Export:
    """A table or vector input. Selections, filters, edits, joins and memory layers are copied."""
    definition = core.QgsProcessingParameterFeatureSource("INPUT")
    named = value.source if isinstance(value, core.QgsProcessingFeatureSourceDefinition) else value
    layer = core.QgsProcessingParameters.parameterAsVectorLayer(definition, named, context)
    if is_file_for_ecumene(value) and (layer is None or _has_reading_options(value)):
        return value
    source = core.QgsProcessingParameters.parameterAsSource(definition, value, context)
    if source is None:
        raise Failure(f"QGIS cannot open the layer {value}. Check the path.")
    is_file = layer is not None and layer.providerType() == "ogr"
    parts = core.QgsProviderRegistry.instance().decodeUri("ogr", layer.source()) if is_file else {}
    suffix = Path(parts.get("path", "")).suffix.lower()
    if suffix in _TEXT_TABLES | _WORKBOOKS and _is_whole(layer, value):
        # Ecumene's reader copes with title rows and decimal commas, which QGIS's does not.
        sheet = parts.get("layerName") if suffix in _WORKBOOKS else None
        return parts["path"] + (f"|sheet={sheet}" if sheet else "")
    return Export(source, ".csv" if suffix in _TEXT_TABLES else ".gpkg", context)


def raster_argument(value: Any, context: Any) -> str:
    """A raster input, with the CRS and the missing value that the user gave its layer."""
    definition = core.QgsProcessingParameterRasterLayer("INPUT")
    if is_file_for_ecumene(value) and _has_reading_options(value):
        return value
    layer = core.QgsProcessingParameters.parameterAsRasterLayer(definition, value, context)
    if layer is None:
        if is_file_for_ecumene(value):
            return value
        raise Failure(f"QGIS cannot open the raster {value}. Check the path.")
    variable = re.fullmatch(r'NETCDF:"(.+)":(.+)', layer.source())
    path = f"{variable[1]}|variable={variable[2]}" if variable else layer.source()
    provider = layer.dataProvider()
    missing = provider.userNoDataValues(1)
    one_value = not missing or (len(missing) == 1 and missing[0].min() == missing[0].max())
    if layer.providerType() != "gdal" or not is_file_for_ecumene(path) or not one_value:
        raise Failure(
            f"The raster {layer.name()} is not a plain file, or has several extra no-data values. "
            "Export it as a GeoTIFF, and use that."
        )
    if layer.crs().isValid() and layer.crs() != provider.crs():
        path += f"|crs={crs_argument(layer.crs())}"
    return path + (f"|nodata={missing[0].min()!r}" if missing else "")


def crs_argument(crs: Any) -> str:
    """A CRS as its authority code, or as WKT if only this QGIS knows the code."""
    code = crs.authid()
    return code if code and not code.upper().startswith("USER") else crs.toWkt()


def _has_reading_options(value: str) -> bool:
    keys = {option.split("=")[0].lower() for option in value.split("|")[1:]}
    return bool(keys - _QGIS_OPTIONS)


def _is_whole(layer: Any, value: Any) -> bool:
    if isinstance(value, core.QgsProcessingFeatureSourceDefinition) and (
        value.selectedFeaturesOnly
        or value.featureLimit != -1
        or getattr(value, "filterExpression", "")
    ):
        return False
    own_fields = layer.fields().names() == layer.dataProvider().fields().names()
    return own_fields and not layer.subsetString() and not layer.isModified()
