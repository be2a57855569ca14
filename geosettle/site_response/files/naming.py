"""Which record is which sensor's."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from geosettle.records import Records
from geosettle.site_response.column.motions import Sensor


def named_for(records: Records, sensors: Sequence[Sensor]) -> Records:
    """The records under their sensors' names, where the files call them something else."""
    names, notes = list(records.names), list(records.notes)

    def spelled(sensor: Sensor, name: str) -> bool:
        return _plain(sensor.name) == _plain(name)

    def within(sensor: Sensor, name: str) -> bool:
        # A file of one record is named for its earthquake as well as its sensor.
        word = rf"(?<![^\W_]){re.escape(_plain(sensor.name))}(?![^\W_])"
        return re.search(word, _plain(name)) is not None

    def housed(sensor: Sensor, name: str) -> bool:
        deep = records.in_borehole.get(name)
        return sensor.quantity == "acceleration" and deep == (sensor.depth > 0)

    for matches in (spelled, within, housed):
        absent = [sensor for sensor in sensors if sensor.name not in names]
        spare = [name for name in names if name not in [sensor.name for sensor in sensors]]
        pairs = [
            (sensor.name, name) for sensor in absent for name in spare if matches(sensor, name)
        ]
        for wanted, name in pairs:
            if sum(wanted == other or name == own for other, own in pairs) == 1:
                names[names.index(name)] = wanted
                notes += [f"The record {name} was taken as {wanted!r}."] * (matches is within)
    return replace(records, names=tuple(names), notes=tuple(notes))


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
