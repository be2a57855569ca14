"""Making a private environment, and installing into it the wheel that came with the plugin."""

import shutil
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Callable, Iterator, Mapping, Optional

from . import child, location, pythons
from .child import CoreError
from .pythons import OLDEST, Python

_PREFIX = "env-"
_EXTRAS = {"groundwater": "Groundwater", "seismic": "Reading miniSEED, SAC and K-NET files"}
_WHEELS_ONLY = ("--only-binary", ":all:")
_FETCHED_PYTHON = "3.12"


@dataclass(frozen=True)
class Installer:
    """Installs the core under `home`. `say` gets a line at a time for the user to read."""

    home: Path
    say: Callable[[str], None]
    cancelled: Callable[[], bool]
    variables: Mapping[str, str] = field(default_factory=dict)

    def install(self) -> str:
        """Install the core, and give the path of its environment.

        An earlier environment is removed only once the new one works.
        """
        wheel = next((location.PLUGIN / "wheel").glob("geosettle-*.whl"), None)
        if wheel is None:
            raise CoreError(
                "This copy of the plugin has no core inside. Install the plugin from its zip, or "
                "give the path of an existing installation."
            )
        self.home.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=self.home))
        try:
            install = self.make_environment(folder, pythons.candidates(), pythons.find_uv())
            self._fill(install, wheel)
            location.check(str(folder), self.cancelled)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        for earlier in set(self.home.glob(_PREFIX + "*")) - {folder}:
            shutil.rmtree(earlier, ignore_errors=True)
        return str(folder)

    def make_environment(self, folder: Path, paths: list[str], uv: Optional[str]) -> list[str]:
        """Make an environment by the first way that works, and give what installs in it."""
        self.say("Looking for Python…")
        inside = str(folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python"))
        seen: list[Python] = []
        for python in pythons.working(paths, self.cancelled):
            seen.append(python)
            for make, pip in _ways(python, inside):
                self.say(f"Making a private environment with {python.path}…")
                if self._succeeds(*make, "--clear", str(folder)) and self._succeeds(*pip, "-V"):
                    return [*pip, "install", "--no-input", "--progress-bar", "off"]
        uv = uv or self._fetch_uv(seen)
        if uv is not None:
            shutil.rmtree(folder, ignore_errors=True)
            # A Python that is new enough but has neither venv nor pip will do for uv.
            usable = [python.path for python in seen if python.version >= OLDEST]
            wanted = usable[0] if usable else _FETCHED_PYTHON
            self.say(f"Making a private environment with uv and Python {wanted}…")
            if self._succeeds(uv, "venv", "--no-project", "--python", wanted, str(folder)):
                return [uv, "pip", "install", "--python", inside]
        raise CoreError(_advice(seen))

    def _fetch_uv(self, seen: list[Python]) -> Optional[str]:
        """Get uv, which can fetch a newer Python, with the pip of an older one."""
        target = self.home / "uv"
        for python in (python for python in seen if python.pip):
            self.say("No Python here will do. Fetching uv, which can get one…")
            pip = [python.path, "-m", "pip", "install", "--no-input", "--upgrade", *_WHEELS_ONLY]
            if self._succeeds(*pip, "--target", str(target), "uv"):
                return next((str(p) for p in target.glob("*/uv*") if p.stem == "uv"), None)
        return None

    def _fill(self, install: list[str], wheel: Path) -> None:
        self.say("Installing the core and the libraries that it needs…")
        if not self._succeeds(*install, *_WHEELS_ONLY, str(wheel)):
            raise CoreError(
                "The core's libraries could not be installed; the log has the cause. Check the "
                "internet connection, the proxy in Settings ▸ Options ▸ Network, and that the disk "
                "has 1 GB free. Then press Install again."
            )
        for extra, purpose in _EXTRAS.items():
            if not self._succeeds(*install, *_WHEELS_ONLY, f"{wheel}[{extra}]"):
                self.say(f"{purpose} will not work, as its library could not be installed.")

    def _succeeds(self, *command: str) -> bool:
        variables = {"UV_PYTHON_INSTALL_DIR": str(self.home / "python"), **self.variables}
        finished = child.run(
            command, cancelled=self.cancelled, on_line=self.say, variables=variables
        )
        if finished.status:
            self.say(finished.err)
        return finished.status == 0


def _ways(python: Python, inside: str) -> Iterator[tuple[list[str], list[str]]]:
    """Pairs of a command that makes an environment, and the pip that can then install in it."""
    if python.version >= OLDEST and python.venv:
        venv = [python.path, "-m", "venv"]
        if python.ensurepip:
            yield venv, [inside, "-m", "pip"]
        if python.pip:
            yield [*venv, "--without-pip"], [python.path, "-m", "pip", "--python", inside]


def _advice(seen: list[Python]) -> str:
    newest = max(seen, key=lambda python: python.version, default=None)
    if newest is not None and newest.version >= OLDEST:
        return (
            f"{newest.path} cannot make an environment. On Debian or Ubuntu, install the package "
            "python3-venv with the software manager (or: sudo apt install python3-venv); elsewhere "
            "install Python from python.org. Then press Install again."
        )
    found = "none was found"
    if newest is not None:
        found = "the newest here is {}.{}".format(*newest.version)
    return (
        "geosettle needs Python {}.{} or later, and ".format(*OLDEST)
        + f"{found}. Install the 64-bit Python {_FETCHED_PYTHON} from python.org or with your "
        "software manager, which leaves QGIS's own as it is. Then press Install again."
    )
