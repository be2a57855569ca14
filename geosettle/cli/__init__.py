"""The command line. Any command but a job's is the `command` of a module of its name."""

import gc
import importlib
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from itertools import pairwise

import click
from numpy.linalg import LinAlgError

import geosettle
from geosettle._version import __version__
from geosettle.errors import InputError, MissingLibraryError
from geosettle.jobs.progress import emit, reporting

# Each job's example, and its common options.
JOBS = {
    "forecast": (
        "plates.csv --crs EPSG:6677 --at 2027-06-01 --out result",
        "at out crs unit loads boundary",
    ),
    "update": ("march june.csv --out result", "out date hold at loads"),
    "validate": ("plates.csv --crs EPSG:6677 --out result", "out until crs unit loads"),
    "compare": ("march survey.csv --out result", "out date accuracy"),
    "simulate": ("march --at 2027-06-01 --count 200 --out result", "out at count seed"),
    "groundwater": (
        "test.csv --rate '788 m3/day' --thickness 7 --out test",
        "out rate thickness wells pumping crs",
    ),
    "shaking": (
        "records.csv --stations stations.gpkg --targets piers.gpkg --out map",
        "stations targets out crs unit component",
    ),
    "site-response": (
        "profile.csv quake.csv --sensors sensors.csv --out fit",
        "sensors out water_table event predict",
    ),
}
COMMANDS = ("inspect", *JOBS, "curves")


class _LazyGroup(click.Group):
    """Imports only the command that is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        if cmd_name not in JOBS:
            return importlib.import_module(f"geosettle.cli.{cmd_name}").command
        from geosettle.cli.commands import JobCommand

        name, (example, common) = cmd_name.replace("-", "_"), JOBS[cmd_name]
        # A job is one of settlement's, or else the `run` of the subject of its name.
        job = getattr(geosettle.settlement, name, None) or getattr(geosettle, name).run
        return JobCommand(job, example=f"geosettle {cmd_name} {example}", common=common)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="geosettle", message="%(prog)s %(version)s")
def group() -> None:
    """Maps of ground settlement at any date, with a variance that can be trusted."""


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0, 2 for bad input, or 1 if the system failed."""
    arguments = sys.argv[1:] if arguments is None else arguments
    mode = _progress_mode(arguments)
    fail = partial(_fail, as_json=mode == "json")
    try:
        with ExitStack() as stack:
            started = stack, stack.enter_context(reporting(mode))
            group.main(arguments, prog_name="geosettle", standalone_mode=False, obj=started)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        code = "unknown-option" if isinstance(error, click.NoSuchOption) else "input"
        return fail(error.format_message(), 2, code)
    except InputError as error:
        code = "missing-library" if isinstance(error, MissingLibraryError) else "input"
        return fail(str(error), 2, code, error.option)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        return fail(f"{where}{error.strerror or error}", 1)
    except LinAlgError as error:
        return fail(f"The equations could not be solved ({error}). Check the stated options.", 1)
    except MemoryError:
        return fail("The machine ran out of memory. Use fewer points, dates or cells.", 1)
    except click.Abort:
        return fail("Interrupted.", 130)
    return 0


def main() -> None:
    """The ``geosettle`` program."""
    for stream in (sys.stdout, sys.stderr):
        # A console in a legacy code page cannot show every plate's name.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    status = run()
    # Collecting the libraries' objects on the way out would only keep the user waiting.
    gc.freeze()
    sys.exit(status)


def _progress_mode(arguments: Sequence[str]) -> str:
    """Read ahead, so that the bar moves while the job's libraries load."""
    if len(arguments) < 2 or arguments[0] not in JOBS or {"-h", "--help"} & set(arguments):
        return "none"
    words = [part for argument in arguments for part in argument.split("=", 1)]
    return dict(pairwise(words)).get("--progress", "bar")


def _fail(
    message: str, status: int, code: str = "system", option: str | None = None, *, as_json: bool
) -> int:
    if as_json:
        emit("error", message=message, code=code, option=option)
    click.echo(f"Error: {message}", err=True)
    return status
