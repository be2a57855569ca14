"""What a run has to tell its user, as data, so that no program need parse a sentence."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, get_args

from geosettle.errors import ForecastWarning

Level = Literal["unusable", "warning", "note"]
LEVELS: tuple[Level, ...] = get_args(Level)
"""The gravest first."""
LEADS = {"unusable": "Warning: do not use this result.", "warning": "Warning:"}
"""What a notice that needs action begins with, where it is shown as text."""
GENERAL = "general"
"""The code of a sentence that came without one."""
MOST_LISTED = 200


def some(names: Iterable[object], most: int = 6) -> str:
    """A list for a sentence, cut short if it is long.

    >>> some("ABC"), some(range(9), 2)
    ('A, B, C', '0, 1 and 7 more')
    """
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + rest


class Notice(str):
    """A sentence, and what it is about.

    A notice is also its own text, and equals it: lists of warnings and notes, such as those in
    the ``attrs`` of readings, are lists of strings to whoever asks no more of them.

    Parameters
    ----------
    code
        The kind of thing that was found, such as ``"late-zero"``. It outlasts any rewording.
    level
        "unusable" if the result is not to be used, "warning" if it needs action or a check, and
        "note" for how something was read or chosen.
    points, times
        What it speaks of: names, and ISO dates or day numbers. Of the same length, they are the
        point and the time of each of some readings.
    option
        The flag that mends it, such as ``"--loads"``.

    >>> notice = Notice("late-zero", "note", "Zeroed late: P7.", points=["P7"])
    >>> notice.points, notice == "Zeroed late: P7."
    (('P7',), True)
    """

    def __new__(cls, code: str, level: Level, text: str, *_: Any, **__: Any) -> "Notice":
        return super().__new__(cls, text)

    # It is no dataclass, as `dataclasses.asdict` would then turn each sentence into a mapping.
    def __init__(
        self,
        code: str,
        level: Level,
        text: str,
        points: Iterable[str] = (),
        times: Iterable[str | float] = (),
        option: str | None = None,
    ) -> None:
        if level not in LEVELS:
            raise ValueError(f"A notice's level is one of {LEVELS}, not {level!r}.")
        self.code, self.level, self.text = code, level, str(text)
        self.points, self.times, self.option = tuple(map(str, points)), tuple(times), option

    def __getnewargs__(self) -> tuple[str, str, str]:  # type: ignore[override]
        return self.code, self.level, self.text

    @classmethod
    def of(cls, text: str, level: Level) -> "Notice":
        """A notice as it is, or a plain sentence as one of this level."""
        return text if isinstance(text, Notice) else cls(GENERAL, level, text)

    def reworded(self, text: str) -> "Notice":
        """The same notice in other words."""
        return Notice(self.code, self.level, text, self.points, self.times, self.option)

    def to_json(self) -> dict[str, Any]:
        """The fields. Long lists are cut short, so that a summary stays small."""
        lists = {name: list(getattr(self, name)[:MOST_LISTED]) for name in ("points", "times")}
        return vars(self) | lists

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Notice":
        """The inverse of `to_json`."""
        return cls(**stored)


class Notices(list[Notice]):
    """The notices of a piece of work, as they arise. `about` is as for a `Notice`."""

    def note(self, code: str, text: str, **about: Any) -> None:
        self.append(Notice(code, "note", text, **about))

    def warn(self, code: str, text: str, **about: Any) -> None:
        self.append(Notice(code, "warning", text, **about))


def caution(code: str, text: str, **about: Any) -> None:
    """Give a notice as a `ForecastWarning`, where there is no summary to put it in."""
    warnings.warn(Notice(code, "warning", text, **about), ForecastWarning, stacklevel=3)


@contextmanager
def gathered_warnings() -> Iterator[Notices]:
    """A list to which each `ForecastWarning` goes, for a summary. Other warnings pass."""
    met = Notices()
    with warnings.catch_warnings(action="always", category=ForecastWarning):
        show = warnings.showwarning
        warnings.showwarning = lambda text, kind, *place: (  # type: ignore[misc]
            met.append(Notice.of(text.args[0], "warning"))
            if kind is ForecastWarning
            else show(text, kind, *place)
        )
        yield met


def gathered(warnings: Iterable[str] = (), notes: Iterable[str] = ()) -> list[Notice]:
    """Notices and plain sentences as notices, each once and the gravest first."""
    every = [Notice.of(text, "warning") for text in warnings]
    every += [Notice.of(text, "note") for text in notes]
    return sorted(dict.fromkeys(every), key=lambda notice: LEVELS.index(notice.level))


def summary_fields(notices: Iterable[Notice]) -> dict[str, list[Any]]:
    """The `notices` of a summary, and its `warnings` and `notes`, which are their texts."""
    ordered = gathered(notices)
    return {
        "notes": [notice for notice in ordered if notice.level == "note"],
        "warnings": [notice for notice in ordered if notice.level != "note"],
        "notices": [notice.to_json() for notice in ordered],
    }


def notices_of(summary: Mapping[str, Any]) -> list[Notice]:
    """The notices of a summary: its `notices`, and any others among its `warnings` and `notes`."""
    listed = map(Notice.from_json, summary.get("notices", ()))
    return gathered([*listed, *summary.get("warnings", ())], summary.get("notes", ()))
