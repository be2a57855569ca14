"""A core that is missing or too old, and machines whose Python is not what is needed."""

import os
import sys

import small_site as site
from driving import GIVEN, WORK, refusal
from geosettle_qgis.core import child, location, pythons
from geosettle_qgis.core.installer import Installer


def program(name, script):
    """A stand-in for a program that this machine lacks."""
    path = WORK / "programs" / name
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return str(path)


def make_environment(paths, uv=None):
    installer = Installer(WORK / "home", lambda line: None, lambda: False)
    try:
        return installer.make_environment(WORK / "home" / "env", paths, uv)
    except child.CoreError as error:
        return str(error)


def check_a_missing_broken_or_old_core_says_what_to_do():
    cores = {
        "": "not set up yet",
        str(WORK / "gone"): "There is no geosettle at",
        sys.executable: "No module named geosettle",
        program("geosettle", "echo geosettle 0.0.9"): "is version 0.0.9",
    }
    try:
        for path, cause in cores.items():
            location.choose(path)
            message = refusal("forecast", FILE=site.clean_file(), AT="100")
            assert cause in message and "Set up, and press Install" in message, message
    finally:
        location.choose(GIVEN["python"])


def check_the_child_keeps_what_pip_needs():
    needed = ("HTTPS_PROXY", "SSL_CERT_FILE", "PIP_CERT", "UV_CACHE_DIR")
    before = dict(os.environ)
    os.environ.update(dict.fromkeys((*needed, "PYTHONPATH", "PROJ_LIB", "GDAL_DRIVER_PATH"), "x"))
    kept = {name for name, value in child.environment().items() if value == "x"}
    os.environ.clear()
    os.environ.update(before)
    assert kept == set(needed)


def check_programs_that_are_not_python_are_passed_over():
    paths = [program("qgis", "echo QGIS"), program("stub", "exit 9"), str(WORK / "gone")]
    found = list(pythons.working([*paths, *pythons.candidates()], lambda: False))
    assert found and not {python.path for python in found} & set(paths)


def check_a_python_without_ensurepip_installs_with_its_own_pip():
    bare = program(
        "python-bare",
        f'[ "$1" = -c ] && echo "[[3, 11], true, false, true]" && exit\n'
        f'[ "$2" = pip ] || exec "{GIVEN["python"]}" "$@"',
    )
    inside = WORK / "home" / "env" / "bin" / "python"
    assert make_environment([bare])[:6] == [bare, "-m", "pip", "--python", str(inside), "install"]
    assert inside.exists()


def check_an_old_python_leads_to_uv_or_to_advice():
    old = program("python-old", 'echo "[[3, 9], true, true, false]"')
    assert "3.11 or later, and the newest here is 3.9. Install" in make_environment([old])
    lacking = program("python-lacking", 'echo "[[3, 12], true, false, false]"')
    assert "python3-venv" in make_environment([lacking])
    uv = program("uv", 'echo "$@" > "$0.log"')
    assert make_environment([old], uv)[:3] == [uv, "pip", "install"]
    assert "--python 3.12" in (WORK / "programs" / "uv.log").read_text()
