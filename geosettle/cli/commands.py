"""The command of a job, with its help in groups."""

import inspect
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import click

from geosettle.jobs.keywords import keywords_of
from geosettle.jobs.progress import emit
from geosettle.jobs.result import Result
from geosettle.notices import LEADS


class JobCommand(click.Command):
    """Calls a job with the flags as keywords, and prints its result.

    Its help is the job's docstring, and `common` names the usual keywords.
    """

    def __init__(self, job: Callable[..., Any], *, example: str, common: str) -> None:
        keywords, help = list(keywords_of(job)), inspect.unwrap(job).__doc__ or ""
        super().__init__(None, params=[one.click for one in keywords], help=help)
        # click would cut it short.
        self.short_help = inspect.cleandoc(help).partition("\n\n")[0]
        self._job, self._example = job, example
        self._sections = {"Common options": common.split()}
        for one in filter(lambda one: one.section, keywords):
            self._sections.setdefault(one.section, []).append(one.name)

    def invoke(self, ctx: click.Context) -> None:
        stated = {name: value for name, value in ctx.params.items() if value != ()}
        # `run` has begun the bar, which must end before anything is printed.
        bar, progress = ctx.obj or (nullcontext(), stated["progress"])
        with bar:
            result = self._job(**stated | {"progress": progress})
        show(result, as_json=stated["progress"] == "json")

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Example"):
            formatter.write_text("\b\n" + self._example)
        options = [one for one in self.get_params(ctx) if isinstance(one, click.Option)]
        rows: dict[Any, Any] = {one.name: one.get_help_record(ctx) for one in options}
        for title, names in {**self._sections, "Other options": list(rows)}.items():
            if section := [rows.pop(name) for name in names if name in rows]:
                with formatter.section(title):
                    formatter.write_dl(section, col_max=26)


def show(result: Result, *, as_json: bool) -> None:
    """Print a result's lines, and its warnings on standard error, or else both as JSON events."""

    def say(line: str) -> None:
        if as_json:
            emit("summary", message=line)
        else:
            click.echo(line)

    for line in result.lines[:-1]:
        say(line)
    for notice in (one for one in result.notices if one.level != "note"):
        if as_json:
            fields = notice.to_json()
            emit("warning", message=fields.pop("text"), **fields)
        else:
            colour = "red" if notice.level == "unusable" else "yellow"
            click.echo(f"{click.style(LEADS[notice.level], colour)} {notice}", err=True)
    say(result.lines[-1])
