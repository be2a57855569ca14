"""Where the core is, and whether its version will do."""

import configparser
import re
from pathlib import Path
from typing import Callable

from qgis.core import QgsSettings

from . import child
from .child import CoreError

PLUGIN = Path(__file__).parent.parent
SETTING = "geosettle/core"
SET_UP = "Choose Plugins ▸ geosettle ▸ Set up, and press Install."

_PROGRAMS = (
    *("bin/python", "Scripts/python.exe", "python.exe", "bin/geosettle"),
    *("Scripts/geosettle.exe", "geosettle", "geosettle.exe", "python"),
)
_checked: dict[tuple[str, ...], str] = {}


def plugin_version() -> str:
    """The version of the plugin, which is also that of the core inside its zip."""
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.read(PLUGIN / "metadata.txt", encoding="utf-8")
    return metadata["general"]["version"]


def chosen() -> str:
    """The path of the core that this profile uses, or "" if there is none yet."""
    return str(QgsSettings().value(SETTING, "") or "")


def choose(path: str) -> None:
    """Use this core from now on."""
    QgsSettings().setValue(SETTING, path)


def command(path: str) -> list[str]:
    """What starts the core, given its program, its Python or its environment's folder."""
    if not path:
        raise CoreError(f"geosettle is not set up yet. {SET_UP}")
    # Links are not resolved: an environment's Python is a link to one that lacks the core.
    place = Path(path).expanduser().absolute()
    programs = [place / name for name in _PROGRAMS] if place.is_dir() else [place]
    for program in programs:
        if program.is_file():
            module = ["-m", "geosettle"] if program.name.lower().startswith("python") else []
            return [str(program), *module]
    raise CoreError(f"There is no geosettle at {path}. {SET_UP}")


def check(path: str, cancelled: Callable[[], bool], *, again: bool = False) -> str:
    """The version of the core at `path`, if it runs and is at least as new as the plugin."""
    start = tuple(command(path))
    if again or start not in _checked:
        answer = child.run([*start, "--version"], cancelled=cancelled)
        found = re.fullmatch(r"geosettle (\d\S*)", answer.out)
        if found is None:
            cause = (answer.err.splitlines() or ["it gave no geosettle version"])[-1]
            raise CoreError(f"{path} is not a working geosettle ({cause}). {SET_UP}")
        if _numbers(found[1]) < _numbers(plugin_version()):
            raise CoreError(
                f"The geosettle at {path} is version {found[1]}, and this plugin needs "
                f"{plugin_version()} or later. {SET_UP}"
            )
        _checked[start] = found[1]
    return _checked[start]


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]
