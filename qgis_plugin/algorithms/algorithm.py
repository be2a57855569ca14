"""The one algorithm: it turns a command's options into arguments, and runs the core."""

import json
import re
import shlex
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Optional

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputHtml,
    QgsProcessingOutputNumber,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFolderDestination,
)
from qgis.PyQt.QtGui import QIcon

from .. import main_thread
from ..core import child, location
from ..results import loading
from ..results.catalogue import ITEMS
from ..results.folders import Result, read_result
from ..results.releasing import released
from .options import Option, Run


@dataclass(frozen=True)
class Command:
    """A command of the core, whose result folder is of this `kind`.

    Positional options that share a flag are alternatives, of which one must be given unless the
    flag is among `may_lack`. `figures` are the numbers of ``summary.json`` that become outputs.
    """

    name: str
    kind: str
    title: str
    group: str
    help: tuple[str, ...]
    options: tuple[Option, ...]
    figures: tuple[str, ...] = ()
    may_lack: tuple[str, ...] = ()

    def arguments(self, run: Run) -> list[str]:
        """The arguments after the command's name, but for ``--out`` and ``--progress``."""
        positional: dict[str, list[Option]] = {}
        for option in self.options:
            if option.positional:
                positional.setdefault(option.flag, []).append(option)
        for flag, ways in positional.items():
            count = sum(run.states(way.name) for way in ways)
            if count > 1 or (count == 0 and flag not in self.may_lack):
                labels = " or ".join(f"“{way.label}”" for way in ways)
                raise QgsProcessingException(f"Give {'only one of ' * (count > 1)}{labels}.")
        return [argument for option in self.options for argument in option.arguments(run)]

    def reword(self, message: str, run: Run) -> str:
        """A message of the core's, with the dialog's labels for flags and layers for copies."""
        labels = {"--out": "Result folder"}
        for option in reversed(self.options):
            labels.update(dict.fromkeys(option.flags, option.label))
        if not run.states("INPUT") and "COLUMNS" in (option.name for option in self.options):
            columns = next(option for option in self.options if option.name == "COLUMNS")
            labels.update(dict.fromkeys(columns.flags, columns.label))
        local = next((option.label for option in self.options if option.name == "LOCAL"), "")
        message = message.replace("--crs local", f"“{local}”") if local else message
        message = re.sub(r"such as --[a-z-]+ ", "such as ", message)
        message = re.sub(r"--no-(swap-xy|seasonal)", r"--\1 no", message)
        message = re.sub(
            r"'?(--[a-z0-9-]+)'?",
            lambda m: f"“{labels[m[1]]}”" if m[1] in labels else m[0],
            message,
        )
        for path, name in run.names.items():
            for spelling in (path, Path(path).name):
                message = message.replace(spelling, f"the layer “{name}”")
        return re.sub("^the layer", "The layer", message)


class Algorithm(QgsProcessingAlgorithm):
    """Runs one command, and loads its result."""

    def __init__(self, command: Command) -> None:
        super().__init__()
        self.command = command
        self._result: Optional[Result] = None
        self._outputs: dict[str, Any] = {}

    def createInstance(self) -> "Algorithm":
        return Algorithm(self.command)

    def name(self) -> str:
        return self.command.name.replace("-", "_")

    def displayName(self) -> str:
        return self.command.title

    def group(self) -> str:
        return self.command.group

    def groupId(self) -> str:
        return re.sub(r"\W+", "_", self.command.group.lower())

    def icon(self) -> QIcon:
        return QIcon(str(location.PLUGIN / "icon.svg"))

    def shortDescription(self) -> str:
        return self.command.help[0]

    def shortHelpString(self) -> str:
        tip = "Rest the pointer on a parameter for its help. Whatever is left empty is worked out."
        return "\n".join((*self.command.help, tip))

    def createCustomParametersWidget(self, parent: Any = None) -> Any:
        # Imported here, as qgis_process has no windows.
        from .dialog import guessing_dialog

        return guessing_dialog(self)

    def initAlgorithm(self, configuration: Any = None) -> None:
        for option in self.command.options:
            self.addParameter(option.definition())
        self.addParameter(QgsProcessingParameterBoolean("LOAD", "Add the results to the map", True))
        self.addParameter(QgsProcessingParameterFolderDestination("OUTPUT", "Result folder"))
        for item in ITEMS[self.command.kind]:
            kind = QgsProcessingOutputRasterLayer if item.raster else QgsProcessingOutputVectorLayer
            self.addOutput(kind(item.output, item.title))
        for figure in self.command.figures:
            self.addOutput(QgsProcessingOutputNumber(figure.upper(), figure))
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))

    def processAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> Any:
        folder = Path(self.parameterAsString(parameters, "OUTPUT", context)).absolute()
        with tempfile.TemporaryDirectory(prefix="geosettle-") as scratch:
            run = Run(self, parameters, context, feedback, Path(scratch))
            try:
                self._run(run, folder)
            except child.Cancelled:
                for half_written in folder.glob(".geosettle-partial-*"):
                    shutil.rmtree(half_written, ignore_errors=True)
                raise QgsProcessingException("Cancelled. Earlier results are unchanged.") from None
            except child.CoreError as error:
                raise QgsProcessingException(str(error)) from None
        result = read_result(folder)
        if result is None:
            raise QgsProcessingException(f"{folder} holds no result that this plugin can read.")
        self._result = result if self.parameterAsBoolean(parameters, "LOAD", context) else None
        self._outputs = {"OUTPUT": str(folder), "REPORT": result.page()}
        self._outputs.update({item.output: result.source(item) for item in result.items()})
        self._outputs.update(
            {name.upper(): result.summary.get(name) for name in self.command.figures}
        )
        return self._outputs

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> Any:
        if self._result is not None and context.project() is not None:
            loading.load_on_completion(self._result, context)
        return self._outputs

    def _run(self, run: Run, folder: Path) -> None:
        feedback = run.feedback

        def cancelled() -> bool:
            main_thread.keep_window_alive()
            return bool(feedback.isCanceled())

        core = location.chosen()
        location.check(core, cancelled)
        arguments = [self.command.name, *self.command.arguments(run), f"--out={folder}"]
        feedback.pushCommandInfo(shlex.join(["geosettle", *arguments]))
        with released(run.context.project(), folder, cancelled):
            finished = child.run(
                [*location.command(core), *arguments, "--progress=json"],
                cancelled=cancelled,
                on_line=_Relay(self.command, run),
            )
        if finished.status:
            raise QgsProcessingException(self._explain(finished, run))
        if finished.err:
            feedback.pushConsoleInfo(finished.err)

    def _explain(self, finished: child.Finished, run: Run) -> str:
        before, said, message = ("\n" + finished.err).rpartition("\nError: ")
        if before.strip():
            run.feedback.pushConsoleInfo(before.strip())
        if said:
            missing_library = bool(re.search(r"\.\[(groundwater|seismic)\]", message))
            return self.command.reword(message, run) + f" {location.SET_UP}" * missing_library
        run.feedback.pushConsoleInfo(finished.err)
        return (
            f"geosettle stopped unexpectedly (status {finished.status}). If the machine ran out of "
            f"memory, use larger cells. If the installation is damaged: {location.SET_UP}"
        )


class _Relay:
    """Passes each line of ``--progress json`` to QGIS's progress bar and log."""

    def __init__(self, command: Command, run: Run) -> None:
        self._command, self._run, self._stage = command, run, ""

    def __call__(self, line: str) -> None:
        feedback = self._run.feedback
        try:
            event = json.loads(line)
            kind = event["event"]
        except (ValueError, TypeError, KeyError):
            feedback.pushConsoleInfo(line)
            return
        if kind == "progress":
            if event["stage"] != self._stage:
                self._stage = event["stage"]
                feedback.setProgressText(self._stage)
            feedback.setProgress(100 * event["done"] / max(event["total"], 1))
        elif "message" in event:
            push = feedback.pushWarning if kind == "warning" else feedback.pushInfo
            push(self._command.reword(event["message"], self._run))
