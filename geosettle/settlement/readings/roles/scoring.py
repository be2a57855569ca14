"""The one way in which a role is filled: the best candidate, or a question if two are level."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from geosettle.errors import InputError
from geosettle.io.bundles import Source, expand
from geosettle.io.cells.table import Table
from geosettle.io.places import NoCRSError
from geosettle.io.tables import split_layer

PLAUSIBLE = 1.0
"""The least score with which a candidate is taken."""

MARGIN = 1.0
"""The lead that the best needs over a rival that would give another result."""

_AS_BEFORE = 12.0
# Each trial of an answer reads the files again, and a refusal should not keep the user waiting.
_MOST_BYTES, _MOST_TRIALS = 2_000_000, 6


@dataclass
class Contender:
    """A column or a sheet, with the evidence for and against it."""

    name: str
    score: float = 0.0
    merits: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def add(self, points: float, reason: str) -> "Contender":
        """Count one piece of evidence. `reason` follows the word "it"."""
        self.score += points
        (self.merits if points > 0 else self.faults).append(reason)
        return self


class UnsettledError(InputError):
    """The file leaves a choice open, which `flag` settles with one of the `candidates`.

    A `message` that is a function of the candidates is kept as `wording`, to ask with fewer.
    """

    def __init__(
        self,
        message: str | Callable[[Sequence[str]], str],
        flag: str = "",
        candidates: Sequence[str] = (),
    ) -> None:
        super().__init__(message if isinstance(message, str) else message(candidates), flag)
        self.candidates = list(candidates)
        self.wording = None if isinstance(message, str) else message


def ranked(table: Table, role: str, candidates: Iterable[Contender]) -> list[Contender]:
    """Best first. What played this role in an earlier file of the site goes to the front."""
    candidates = list(candidates)
    for one in candidates:
        if one.name == table.earlier.get(role):
            one.add(_AS_BEFORE, "was used in the earlier file")
    return sorted(candidates, key=lambda one: -one.score)


def likeliest(table: Table, role: str, candidates: Iterable[Contender]) -> str | None:
    """The best plausible candidate, with no question asked and no note made."""
    order = ranked(table, role, candidates)
    return order[0].name if order and order[0].score >= PLAUSIBLE else None


def decide(
    table: Table,
    role: str,
    flag: str,
    candidates: Iterable[Contender],
    agree: Callable[[str, str], bool],
) -> Contender | None:
    """The best plausible candidate, unless a close rival does not `agree` with it."""
    order = ranked(table, role, candidates)
    listed = [one.name for one in order[:40]]
    if not order or order[0].score < PLAUSIBLE:
        table.took(role, None, "no column is plausible", flag, listed)
        return None
    best = order[0]
    close = [one for one in order[1:] if one.score >= PLAUSIBLE and best.score - one.score < MARGIN]
    if rivals := [one.name for one in close if not agree(best.name, one.name)]:
        table.took(role, None, "two are plausible", flag, listed)
        doubt = f"could each hold the {_THINGS[role]}"
        raise question(table.source, doubt, flag, [best.name, *rivals])
    table.took(role, best.name, "it " + ", and ".join(best.merits), flag, listed)
    return best


_THINGS = {"point": "plates' names", "time": "times", "value": "readings", "fill": "fill heights"}


def question(
    source: str, doubt: str, flag: str, names: Sequence[str], answers: Sequence[str] = ()
) -> UnsettledError:
    """The error that names the rivals, and the flag with which to choose one."""
    both = " and ".join(map(repr, names[:5]))
    said = f"{source}: {both} {doubt}, and they differ. Choose one, as in {flag}"
    return UnsettledError(lambda left: f'{said} "{left[0]}".', flag, answers or names)


def tried(
    error: UnsettledError, source: Source, log: Table, read: Callable[[Source, Table], object]
) -> UnsettledError:
    """The question with only the answers that lead on. If none reads, it says what comes next."""
    files = {split_layer(path)[0] for path in expand(source)}
    flag, trials = str(error.option), error.candidates[:_MOST_TRIALS]
    if not (error.wording and trials) or sum(f.stat().st_size for f in files) > _MOST_BYTES:
        return error
    stops: dict[str, InputError] = {}
    for candidate in trials:
        try:
            read(source, log.aside().stating(**{flag[2:].replace("-", "_"): candidate}))
        except NoCRSError:
            pass
        except InputError as stop:
            stops[candidate] = stop
    if len(stops) < len(trials):
        return UnsettledError(error.wording, flag, [c for c in error.candidates if c not in stops])
    onward = [candidate for candidate, stop in stops.items() if stop.option != flag] or trials
    then = f"With {onward[0]!r}, it next stops at this: {stops[onward[0]]}"
    return UnsettledError(f"{error.wording(onward)} {then}", flag, onward)
