"""Heights of fill that stand beside the readings, on a sheet or in columns of their own."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from geosettle.errors import InputError
from geosettle.io.cells.names import loose
from geosettle.io.cells.table import Table
from geosettle.io.layout import Layout
from geosettle.notices import Notice
from geosettle.settlement.readings.forms.records import RawReadings, list_names
from geosettle.settlement.readings.loads import loads_of, wide_heights


def with_fill(
    records: RawReadings, read: Sequence[Table], sheets: Sequence[Table], log: Table
) -> tuple[RawReadings, list[Table]]:
    """The records with the fill of the tables `read` or else of `sheets`, and the sheets used."""
    frame = records.frame
    if "fill" in frame or log.layout.fill_column == "none":
        return records, []
    found: dict[Table, pd.DataFrame] = {}
    for table in read if records.wide else ():
        with suppress(InputError):
            if heights := wide_heights(table.aside(), labelled=True):
                found[table] = loads_of(heights)
    for table in () if found else sheets:
        try:
            # The flags that name the readings' columns do not apply to it.
            layout = Layout(date_order=table.layout.date_order, decimal=table.layout.decimal)
            found[table] = loads_of(replace(table.aside(), layout=layout))
        except InputError as error:
            unused = f"The heights of fill were not used. {error}"
            log.tell(Notice("fill-unused", "warning", unused, option="--loads"))
    own = frame["point"].unique()
    # A plate's name may still end a caption, as in "Plate A1".
    spelled = {loose(name.rpartition(" ")[2]): name for name in own}
    spelled |= {loose(name): name for name in own}
    parts = {}
    for table, stages in found.items():
        if "point" in stages:
            stages = stages.assign(point=stages["point"].map(loose).map(spelled)).dropna()
        elif len(found) == 1 and "geometry" not in stages:
            stages = stages.assign(point="")
        if "point" in stages and len(stages) and stages["time"].dtype == frame["time"].dtype:
            parts[table] = stages
    if not parts:
        return records, []
    stages = pd.concat(parts.values()).drop_duplicates(["point", "time"])
    frame = frame.merge(stages, "outer", ["point", "time"], sort=False)
    frame = frame.fillna({"source": records.frame["source"].iloc[0], "row": 0})
    frame = frame.astype({"row": int}).sort_values(["source", "row"], kind="stable")
    if "level" in frame:
        frame["level"] = frame["level"].eq(True)
    said = list_names([table.name for table in parts])
    log.note(
        f"Heights of fill are from {said}. To leave them out, give --fill-column none.",
        option="--fill-column",
    )
    log.roles["fill"] = {"role": "fill", "chosen": said, "why": "it speaks of fill"}
    log.roles["fill"] |= {"candidates": ["none"], "flag": "--fill-column"}
    return replace(records, frame=frame.reset_index(drop=True)), list(parts)
