"""Run by QGIS's Python, or by QGIS itself: do the jobs in jobs.json, and write answers.json.

Both files are in the profile, which is also the home folder.
"""

import json
import os
import sys
import threading
import traceback
from pathlib import Path

import qgis.utils
from qgis import core
from qgis.PyQt import QtCore, QtTest, QtWidgets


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
    if isinstance(value, list):
        return [as_value(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "raster" in value:
        layer = core.QgsRasterLayer(value["raster"], Path(value["raster"]).stem)
        if "nodata" in value:
            missing = core.QgsRasterRange(value["nodata"], value["nodata"])
            layer.dataProvider().setUserNoDataValue(1, [missing])
        return core.QgsProject.instance().addMapLayer(layer).id()
    layer = core.QgsVectorLayer(value["layer"], Path(value["layer"]).stem, value.get("by", "ogr"))
    if "memory" in value:
        layer = layer.materialize(core.QgsFeatureRequest().setFilterExpression(value["memory"]))
    core.QgsProject.instance().addMapLayer(layer)
    if "filter" in value:
        layer.setSubsetString(value["filter"])
    if "join" in value:
        joined = core.QgsProject.instance().addMapLayer(core.QgsVectorLayer(value["join"], "more"))
        join = core.QgsVectorLayerJoinInfo()
        join.setJoinLayer(joined)
        join.setJoinFieldName("extent_id")
        join.setTargetFieldName("extent_id")
        layer.addJoin(join)
    if "select" in value:
        layer.selectByExpression(value["select"])
    return core.QgsProcessingFeatureSourceDefinition(layer.id(), "select" in value)


def described(layer):
    renderer, node = layer.renderer(), core.QgsProject.instance().layerTreeRoot().findLayer(layer)
    if isinstance(layer, core.QgsRasterLayer):
        legend = [label for label, _ in renderer.legendSymbologyItems()]
    else:
        legend = [item.label() for item in renderer.legendSymbolItems()] if renderer else []
    return {
        "name": layer.name(),
        "renderer": renderer and renderer.type(),
        "column": renderer.classAttribute() if hasattr(renderer, "classAttribute") else None,
        "legend": legend,
        "features": sum(1 for _ in layer.getFeatures()) if hasattr(layer, "fields") else None,
        "group": node.parent().name(),
        "shown": node.isVisible(),
    }


def loaded_since(before):
    """The project's new layers, from the top of its list down."""
    nodes = core.QgsProject.instance().layerTreeRoot().findLayers()
    return [described(node.layer()) for node in nodes if node.layerId() not in before]


def open_dialog(job):
    """Open a tool's dialog, choose the job's "values", type its texts, and pick its columns."""
    import processing

    values = {name: as_value(value) for name, value in job["values"].items()}
    dialog = processing.createAlgorithmDialog("ecumene:" + job["tool"], values)
    dialog.show()
    QtWidgets.QApplication.setActiveWindow(dialog)  # the screen has no window manager
    QtTest.QTest.qWait(100)
    for name, text in job.get("typed", {}).items():
        widget = dialog.mainWidget().wrappers[name].wrappedWidget()
        box = widget.findChild(QtWidgets.QLineEdit) or widget
        box.setFocus()
        box.selectAll()
        for number, line in enumerate(text.splitlines()):
            if number:
                QtTest.QTest.keyClick(box, QtCore.Qt.Key.Key_Return)
            QtTest.QTest.keyClicks(box, line)
        (QtWidgets.QApplication.focusWidget() or box).clearFocus()
    for name, column in job.get("picked", {}).items():
        box = dialog.mainWidget().wrappers[name].wrappedWidget()
        box.setCurrentIndex(box.findText(column))
    return dialog


def run_in_dialog(job):
    """Click Run, as a user does, and wait for the tool to end."""
    from processing.core.ProcessingResults import resultsList

    dialog, ended = open_dialog(job), []
    before, reports = set(core.QgsProject.instance().mapLayers()), len(resultsList.getResults())
    dialog.algorithmFinished.connect(lambda is_done, results: ended.append((is_done, results)))
    run_button = dialog.buttonBox().button(QtWidgets.QDialogButtonBox.StandardButton.Ok)
    QtCore.QTimer.singleShot(0, close_message_box)
    QtTest.QTest.mouseClick(run_button, QtCore.Qt.MouseButton.LeftButton)
    while not run_button.isEnabled():
        QtTest.QTest.qWait(200)
    log = dialog.findChild(QtWidgets.QTextEdit, "txtLog").toPlainText()
    outcome = {"log": log, "loaded": loaded_since(before), "project": loaded_since(())}
    outcome["reports"] = [each.filename for each in resultsList.getResults()[reports:]]
    if ended and ended[0][0]:
        outcome["results"] = {k: v for k, v in ended[0][1].items() if isinstance(v, str)}
    else:
        refusal = dialog.messageBar().currentItem()
        outcome["error"] = refusal.text() if refusal else log
    dialog.close()
    return outcome


def close_message_box():
    box = QtWidgets.QApplication.activeModalWidget()
    if isinstance(box, QtWidgets.QMessageBox):
        print(box.text(), file=sys.stderr)
        box.reject()


def run(job):
    import processing

    os.environ.update(job.get("environment", {}))
    if job.get("dialog"):
        return run_in_dialog(job)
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
    return dict(outcome, log=feedback.log, percents=feedback.percents, loaded=loaded_since(before))


def takes(parameter, suffix):
    """The dialog's own test of an output's name."""
    context = core.QgsProcessingContext()
    return parameter.isSupportedOutputValue(f"{Path.home()}/table.{suffix}", context)[0]


def toolbox():
    return {
        tool.name(): {
            "group": tool.group(),
            "parameters": {
                p.name(): {
                    "type": p.type(),
                    "help": p.help(),
                    "advanced": bool(p.flags() & p.Flag.FlagAdvanced),
                    "takes": [s for s in ("csv", "xlsx") if p.isDestination() and takes(p, s)],
                }
                for p in tool.parameterDefinitions()
                if not p.flags() & p.Flag.FlagHidden
            },
        }
        for tool in core.QgsApplication.processingRegistry().providerById("ecumene").algorithms()
    }


def start_plugin():
    plugins = str(Path.home() / "python" / "plugins")
    sys.path += [os.path.join(core.QgsApplication.pkgDataPath(), "python", "plugins"), plugins]
    from processing.core.Processing import Processing

    Processing.initialize()
    qgis.utils.plugin_paths = [*qgis.utils.plugin_paths, plugins]
    qgis.utils.updateAvailablePlugins()
    assert qgis.utils.loadPlugin("ecumene_qgis")
    start = qgis.utils.startPlugin if qgis.utils.iface else qgis.utils.startProcessingPlugin
    assert start("ecumene_qgis")


def main():
    try:
        start_plugin()
        done = [run(job) for job in json.loads((Path.home() / "jobs.json").read_text())]
        ours = {"geo", "econ", "landuse", "ecumene", "rasterio", "numba"} & set(sys.modules)
        answers = {"jobs": done, "tools": toolbox(), "imported": list(ours)}
        (Path.home() / "answers.json").write_text(json.dumps(answers))
    except BaseException:
        traceback.print_exc(file=sys.__stderr__)
        os._exit(1)
    os._exit(0)  # QGIS 3.22 can crash while Python takes its objects apart


if __name__ == "__main__":
    if qgis.utils.iface:
        sys.excepthook = sys.__excepthook__  # QGIS's own opens a window, and waits
        QtCore.QTimer.singleShot(0, main)
    else:
        application = core.QgsApplication([], False, str(Path.home()))
        application.initQgis()
        main()
