"""The package as users get it: installed from a wheel or a git URL, away from the checkout."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SAMPLES = sorted(path.parent.name for path in ROOT.glob("sample_gis/*/README.md"))

pytestmark = pytest.mark.install


def run(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def environment(folder, *requirement, with_dependencies):
    """A new environment's folder of programs, and a copy of the samples beside it."""
    run(sys.executable, "-m", "venv", folder / "env", cwd=folder)
    programs = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
    options = [] if with_dependencies else ["--no-deps"]
    run(programs / "python", "-m", "pip", "install", "-q", *options, *requirement, cwd=folder)
    if not with_dependencies:
        # A plain path lends our libraries, but not the hook by which the checkout is installed.
        own = run(
            programs / "python",
            "-c",
            "import sysconfig as s; print(s.get_path('purelib'))",
            cwd=folder,
        )
        (Path(own.strip()) / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    where = run(
        programs / "python", "-c", "import geosettle; print(geosettle.__file__)", cwd=folder
    )
    assert Path(where.strip()).is_relative_to(folder.resolve())
    shutil.copytree(ROOT / "sample_gis", folder / "sample_gis")
    return programs


def run_readme(sample, programs, folder):
    text = (folder / "sample_gis" / sample / "README.md").read_text("utf-8")
    block = re.search(r"```sh\n(.*?)```", text, re.DOTALL)[1].replace("\\\n", " ")
    for program, *arguments in filter(None, map(shlex.split, block.splitlines())):
        run(programs / program, *arguments, cwd=folder)
        out = folder / arguments[arguments.index("--out") + 1]
        assert json.loads((out / "summary.json").read_text("utf-8"))["files"]


@pytest.fixture(scope="module")
def from_git(tmp_path_factory):
    folder = tmp_path_factory.mktemp("git")
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "geosettle", folder / "source/geosettle", ignore=ignored)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder / "source")
    identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for step in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "All"]):
        run("git", *step, cwd=folder / "source")
    return environment(
        folder, f"git+{(folder / 'source').as_uri()}", with_dependencies=False
    ), folder


def test_a_wheel_runs_the_main_job_with_only_its_own_dependencies(tmp_path):
    run(
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        tmp_path,
        ROOT,
        cwd=tmp_path,
    )
    programs = environment(tmp_path, *tmp_path.glob("*.whl"), with_dependencies=True)
    run_readme("tokyo_peat", programs, tmp_path)
    assert {"mean.tif", "variance.tif", "report.html"} <= {
        p.name for p in tmp_path.glob("out/tokyo/*")
    }


@pytest.mark.parametrize("sample", SAMPLES)
def test_each_samples_readme_runs_from_a_git_url(from_git, sample):
    run_readme(sample, *from_git)
