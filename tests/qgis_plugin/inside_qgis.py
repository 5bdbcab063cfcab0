"""Run by QGIS's own Python: do the jobs in a JSON file, and write what happened to another."""

import json
import os
import sys
import threading
from pathlib import Path

import qgis.utils
from qgis import core


class Feedback(core.QgsProcessingFeedback):
    def __init__(self, cancel_at):
        super().__init__()
        self.log, self.percents, self.cancel_at = [], [], cancel_at
        self.progressChanged.connect(self.percents.append)

    def setProgressText(self, text):
        self.log.append(["stage", text])
        if text == self.cancel_at:
            threading.Timer(0.3, self.cancel).start()

    def pushWarning(self, text):
        self.log.append(["warning", text])

    def reportError(self, text, fatalError=False):
        self.log.append(["error", text])


def as_value(value):
    """A dict stands for a layer of the project, prepared as a user might."""
    if not isinstance(value, dict):
        return value
    if "raster" in value:
        layer = core.QgsRasterLayer(value["raster"], "a raster")
        layer.dataProvider().setUserNoDataValue(1, [core.QgsRasterRange(*[value["nodata"]] * 2)])
        return core.QgsProject.instance().addMapLayer(layer).id()
    layer = core.QgsVectorLayer(value["layer"], "a layer", "ogr")
    if "memory" in value:
        layer = layer.materialize(core.QgsFeatureRequest().setFilterExpression(value["memory"]))
    core.QgsProject.instance().addMapLayer(layer)
    if "filter" in value:
        layer.setSubsetString(value["filter"])
    if "select" in value:
        layer.selectByExpression(value["select"])
    return core.QgsProcessingFeatureSourceDefinition(layer.id(), "select" in value)


def described(layer):
    renderer = layer.renderer()
    column = renderer.classAttribute() if hasattr(renderer, "classAttribute") else None
    return {"name": layer.name(), "renderer": renderer and renderer.type(), "column": column}


def run(job):
    import processing

    os.environ.update(job.get("environment", {}))
    feedback, project = Feedback(job.get("cancel_at")), core.QgsProject.instance()
    values = {name: as_value(value) for name, value in job["values"].items()}
    before, outcome = set(project.mapLayers()), {}
    tool = "ecumene:" + job["tool"]
    if job["tool"].endswith(".model3"):
        tool = core.QgsProcessingModelAlgorithm()
        assert tool.fromFile(job["tool"])
    try:
        start = processing.runAndLoadResults if job.get("load") else processing.run
        results = start(tool, values, feedback=feedback)
        outcome["results"] = {k: v for k, v in results.items() if isinstance(v, str)}
    except core.QgsProcessingException as error:
        outcome["error"] = str(error)
    loaded = [layer for key, layer in project.mapLayers().items() if key not in before]
    project_layers = [described(layer) for layer in loaded]
    return dict(outcome, log=feedback.log, percents=feedback.percents, loaded=project_layers)


def toolbox():
    return {
        tool.name(): {
            "group": tool.group(),
            "parameters": {
                p.name(): {
                    "type": p.type(),
                    "help": p.help(),
                    "advanced": bool(p.flags() & p.Flag.FlagAdvanced),
                }
                for p in tool.parameterDefinitions()
            },
        }
        for tool in core.QgsApplication.processingRegistry().providerById("ecumene").algorithms()
    }


def main(profile, jobs, answers):
    application = core.QgsApplication([], False, profile)
    application.initQgis()
    plugins = os.path.join(profile, "python", "plugins")
    sys.path += [os.path.join(core.QgsApplication.pkgDataPath(), "python", "plugins"), plugins]
    from processing.core.Processing import Processing

    Processing.initialize()
    qgis.utils.plugin_paths = [plugins]
    qgis.utils.updateAvailablePlugins()
    assert qgis.utils.loadPlugin("ecumene_qgis")
    assert qgis.utils.startProcessingPlugin("ecumene_qgis")
    done = [run(job) for job in json.loads(Path(jobs).read_text())]
    ours = {"geo", "econ", "landuse", "ecumene", "rasterio", "numba"} & set(sys.modules)
    Path(answers).write_text(json.dumps({"jobs": done, "tools": toolbox(), "imported": list(ours)}))
    os._exit(0)  # QGIS 3.22 can crash while Python takes its objects apart


if __name__ == "__main__":
    main(*sys.argv[1:])
