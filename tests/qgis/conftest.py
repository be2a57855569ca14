"""Runs the scripts of inside/ in real QGIS, once each, and gives each check's outcome."""

import ast
import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tools.build_plugin import build

INSIDE = Path(__file__).parent / "inside"
PYTHON = os.environ.get("GEOSETTLE_QGIS_PYTHON", "/usr/bin/python3")
PROFILE = """\
[core]
NewsFeed\\httpsfeedqgisorg\\disabled=true
[qgis]
checkVersion=false
[PythonPlugins]
db_manager=false
MetaSearch=false
grassprovider=false
otbprovider=false
sagaprovider=false
"""

collect_ignore = ["inside"]


def pytest_generate_tests(metafunc):
    """A test that takes `check` runs for each check_ function of its module's SCRIPTS."""
    if "check" in metafunc.fixturenames:
        trees = (
            ast.parse((INSIDE / f"{s}.py").read_text("utf-8")) for s in metafunc.module.SCRIPTS
        )
        names = (node.name for t in trees for node in t.body if isinstance(node, ast.FunctionDef))
        metafunc.parametrize("check", [n[6:] for n in names if n.startswith("check_")])


def require(*programs):
    missing = [program for program in programs if shutil.which(program) is None]
    probe = [PYTHON, "-c", "import importlib.util as u; assert u.find_spec('qgis')"]
    if PYTHON not in missing and subprocess.run(probe, capture_output=True).returncode:
        missing.append(f"PyQGIS in {PYTHON}")
    if missing:
        stop = pytest.fail if os.environ.get("GEOSETTLE_REQUIRE_TOOLS") else pytest.skip
        stop(f"needs {', '.join(missing)}: on Debian, install qgis, python3-qgis and xvfb")


@pytest.fixture(scope="session")
def plugin_zip(tmp_path_factory):
    return build(tmp_path_factory.mktemp("dist"))


@pytest.fixture(scope="session")
def in_qgis(plugin_zip, samples, tmp_path_factory):
    def run(scripts, *, desktop, **given):
        require(PYTHON, *(("qgis", "xvfb-run") if desktop else ()))
        work = tmp_path_factory.mktemp("qgis") / "作業 folder é"
        settings = work / "profiles" / "default" / "QGIS" / "QGIS3.ini"
        settings.parent.mkdir(parents=True)
        settings.write_text(PROFILE)
        given |= {"work": work, "zip": plugin_zip, "samples": samples, "python": sys.executable}
        (work / "given.json").write_text(json.dumps(given | {"scripts": scripts}, default=str))
        variables = {
            "GEOSETTLE_GIVEN": str(work / "given.json"),
            # QGIS takes its Python from the path, which must not lead to the core's.
            "PATH": os.defpath,
            "PYTHONPATH": str(INSIDE),
            "PYTHONDONTWRITEBYTECODE": "1",
            "TMPDIR": str(work.parent),
            "LC_ALL": "C.UTF-8",
            # East of Greenwich, a midnight that is moved to UTC falls on the day before.
            "TZ": "JST-9",
        }
        if desktop:
            command = [shutil.which("xvfb-run"), "-a", "-s", "-screen 0 1400x900x24"]
            command += [shutil.which("qgis"), "--nologo", "--noversioncheck"]
            command += ["--profiles-path", work, "--code", INSIDE / "runner.py"]
            variables["QT_QPA_PLATFORM"] = "xcb"
        else:
            with zipfile.ZipFile(plugin_zip) as archive:
                archive.extractall(work / "plugins")
            command = [PYTHON, INSIDE / "runner.py"]
            variables |= {"QT_QPA_PLATFORM": "offscreen", "QGIS_CUSTOM_CONFIG_PATH": str(work)}
        ended = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
        outcomes = work / "outcomes.json"
        known = json.loads(outcomes.read_text()) if outcomes.exists() else {}

        def verify(check):
            lost = f"QGIS ended with status {ended.returncode} first:\n{ended.stderr[:2000]}"
            if failure := known.get(check, lost):
                pytest.fail(failure, pytrace=False)

        return verify

    return run
