"""A job's options, declared once for Python and for the command line.

A parameter is annotated with its `Flag`, or is a dataclass of such fields: a group, whose
docstring's first line titles it in the help. Callers give a group's fields as plain keywords::

    @job
    def run(wells: Source, *, out: Out, grid: GridOptions, progress: Reporter) -> Result: ...

    run("wells.csv", out="result", cell=5)      # geosettle run wells.csv --out result --cell 5
"""

import dataclasses
import difflib
import functools
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from inspect import Parameter
from numbers import Real
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin

import click
import numpy as np

from geosettle.errors import InputError
from geosettle.io.bundles import listed
from geosettle.jobs.progress import reporting

Returned = TypeVar("Returned")


class Flag:
    """How a keyword is typed on the command line, and so which values it takes.

    `kind` is a click type, or a list of choices. `name` is the flag, where that is not the
    keyword with dashes. `parse` takes the value as `kind` leaves it. `click.Option` gets the
    rest. A keyword of the type ``tuple[X, ...]`` repeats, and ``tuple[X, X]`` takes two values.
    """

    def __init__(
        self,
        help: str = "",
        kind: Any = click.STRING,
        metavar: str | None = None,
        *,
        name: str | None = None,
        parse: Callable[[Any], Any] | None = None,
        **attributes: Any,
    ) -> None:
        if isinstance(kind, list | tuple):
            kind = click.Choice(kind, case_sensitive=False)
        self.name, self.parse = name, parse
        self.attributes = {"help": help, "type": kind, "metavar": metavar, **attributes}


class Keyword:
    """One parameter of a job, or one field of a group, with its counterpart in click."""

    def __init__(self, parameter: Parameter, section: str) -> None:
        flag: Flag = parameter.annotation.__metadata__[-1]
        self.name, self.default, self.section = parameter.name, parameter.default, section
        self.parameter = parameter.replace(annotation=Parameter.empty)
        self.help, self._parse = flag.attributes["help"], flag.parse
        attributes = _arity(parameter.annotation.__origin__) | flag.attributes
        attributes["required"] = self.default is Parameter.empty
        self.positional = parameter.kind is not Parameter.KEYWORD_ONLY
        self.repeats = attributes.get("multiple", False)
        self.click: click.Parameter
        if self.positional:
            kept = {name: attributes[name] for name in ("type", "metavar", "required")}
            self.click = click.Argument([self.name], nargs=-1 if self.repeats else 1, **kept)
            return
        if self.default not in (Parameter.empty, ()) and not callable(self.default):
            attributes.setdefault("default", self.default)
            if isinstance(self.default, Real) and not isinstance(self.default, bool):
                attributes["help"] += f" [default: {self.default:g}]"
        if self.default is True:
            attributes["flag_value"] = False
        self.click = click.Option(
            [flag.name or f"--{self.name.replace('_', '-')}", self.name], **attributes
        )

    @property
    def spellings(self) -> list[str]:
        """The keyword, and the flag as a keyword: ``from_`` for ``--from``."""
        flags = self.click.opts + self.click.secondary_opts
        words = [flag.lstrip("-").replace("-", "_") for flag in flags]
        return [self.name, *words, f"{words[0]}_"]

    def convert(self, value: Any, spelling: str) -> Any:
        """A value from Python or from click, checked as if it had been typed."""
        given, context = value, click.Context(click.Command(None))
        if self.repeats:
            # A table iterates over its columns' names, which are not what was meant.
            single = isinstance(value, str | Mapping) or hasattr(value, "columns")
            value = [value] if single or not isinstance(value, Iterable) else value
            value = [self._typed(one) for one in value if one is not None]
        try:
            value = self.click.type_cast_value(context, self._typed(value))
            if self.repeats and isinstance(self.click.type, click.Path):
                value = tuple(map(Path, listed(value)))
            if spelling == f"no_{self.name}":
                return not value
            return self._parse(value) if self._parse else value
        except click.BadParameter as error:
            error.param = self.click
            raise InputError(error.format_message()) from None
        except (TypeError, AttributeError):
            raise InputError(
                f"Invalid value for {self.click.get_error_hint(context)}: it takes a "
                f"{self.click.type.name}, and not a {type(given).__name__}."
            ) from None

    def _typed(self, value: Any) -> Any:
        # As text, 2.5 is refused where click would cut it to a whole number.
        as_text = isinstance(value, Real | np.bool_) and self.click.type is not click.UNPROCESSED
        return str(value) if as_text else value


def _arity(annotation: Any) -> dict[str, Any]:
    kind = get_args(annotation)[0] if isinstance(annotation, UnionType) else annotation
    if get_origin(kind) is not tuple:
        return {}
    return {"multiple": True} if ... in get_args(kind) else {"nargs": len(get_args(kind))}


def keywords_of(declared: Callable[..., Any], section: str = "") -> Iterator[Keyword]:
    """The keywords of a job or a group, in order."""
    for parameter in _parameters(declared):
        if _is_group(group := parameter.annotation):
            yield from keywords_of(group, group.__doc__.splitlines()[0].rstrip("."))
        else:
            yield Keyword(parameter, section)


def job(function: Callable[..., Returned]) -> Callable[..., Returned]:
    """Make a function take the flags of its command as keywords. None is "not stated"."""
    keywords = list(keywords_of(function))
    known = {spelling: one for one in keywords for spelling in one.spellings}
    places = [one.name for one in keywords if one.positional]

    @functools.wraps(function)
    def call(*arguments: Any, **given: Any) -> Returned:
        if len(arguments) > len(places):
            raise InputError(f"After {' and '.join(places)}, give each option by its keyword.")
        values: dict[str, Any] = {}
        for spelling, value in [*zip(places, arguments, strict=False), *given.items()]:
            if spelling not in known:
                near = difflib.get_close_matches(spelling, [one.name for one in keywords], 1)
                hint = f" Did you mean {near[0]!r}?" if near else ""
                raise InputError(f"No such option: {spelling!r}.{hint}")
            if (name := known[spelling].name) in values:
                raise InputError(f"The option {name!r} is given twice.")
            if value is not None:
                values[name] = known[spelling].convert(value, spelling)
        for one in keywords:
            if one.click.required and values.get(one.name, ()) == ():
                raise InputError(click.MissingParameter(param=one.click).format_message())
        with reporting(values.get("progress")) as values["progress"]:
            return _call(function, values)

    call.__signature__ = inspect.Signature([one.parameter for one in keywords])  # type: ignore[attr-defined]
    described = "".join(f"\n{one.name}\n    {one.help}" for one in keywords)
    call.__doc__ = f"{inspect.getdoc(function)}\n\nParameters\n----------{described}"
    return call


def stated(group: Any) -> dict[str, Any]:
    """The fields of a group that were given a value."""
    return {name: value for name, value in vars(group).items() if value not in (None, ())}


def filled(group: Returned, earlier: Mapping[str, Any]) -> Returned:
    """A group with the `earlier` values of the fields that it does not state."""
    return dataclasses.replace(group, **{**earlier, **stated(group)})  # type: ignore[type-var]


def _call(declared: Callable[..., Returned], values: dict[str, Any]) -> Returned:
    """Call a job or make a group, with each group among its parameters made first."""
    parameters = _parameters(declared)
    groups = {p.name: _call(p.annotation, values) for p in parameters if _is_group(p.annotation)}
    return declared(**{p.name: values[p.name] for p in parameters if p.name in values} | groups)


def _parameters(declared: Callable[..., Any]) -> Iterable[Parameter]:
    return inspect.signature(inspect.unwrap(declared), eval_str=True).parameters.values()


def _is_group(annotation: Any) -> bool:
    return isinstance(annotation, type) and dataclasses.is_dataclass(annotation)
