"""What a survey changed: the readings that left their band, and the forecast itself."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geosettle.constants import BAND
from geosettle.io.folders import SUMMARY, read_summary
from geosettle.notices import MOST_LISTED
from geosettle.settlement.results.exports import stored_layer
from geosettle.timeline import plain_time


def changes(folder: Path, since: Path) -> dict[str, Any]:
    """New `readings` outside their 90% band, worst first, and the change at each of the `times`.

    There are no `times` if the earlier result is gone, or is this one.
    """
    new = stored_layer(folder, "departures")
    if "lower" not in new and len(new):
        # Version 0.1.0 stored no band, and all of its bands were Gaussian.
        half_width = BAND * np.sqrt(new["variance"])
        new = new.assign(lower=new["mean"] - half_width, upper=new["mean"] + half_width)
    outside = new[~new["settlement"].between(new["lower"], new["upper"])] if len(new) else new
    worst = sorted(outside.to_dict("records"), key=lambda row: -abs(row["z"]))[:MOST_LISTED]
    known = since != folder and (since / SUMMARY).exists()
    return {
        "unit": read_summary(folder)["unit"],
        "count": len(new),
        "outside": len(outside),
        "readings": [
            {
                "point": row["point"],
                "time": plain_time(row["time"]),
                "settlement": row["settlement"],
                "excess": row["settlement"] - row["mean"],
                "departs": bool(row["departs"]),
            }
            for row in worst
        ],
        "times": [*_moved(since, folder)] if known else [],
    }


def _moved(since: Path, folder: Path) -> Iterator[dict[str, Any]]:
    before, after = _forecasts(since), _forecasts(folder)
    for time in (time for time in after if time in before):
        old, new = before[time].align(after[time], join="inner", axis=0)
        if len(change := new["mean"] - old["mean"]):
            point = change.abs().idxmax()
            yield {
                "time": time,
                "median": float(change.median()),
                "largest": float(change[point]),
                "point": point,
                "band_before": float((old["upper"] - old["lower"]).median() / 2),
                "band": float((new["upper"] - new["lower"]).median() / 2),
            }


def _forecasts(folder: Path) -> dict[str, pd.DataFrame]:
    """The plates' forecasts, which are stored in one block for each time."""
    table, times = (
        stored_layer(folder, "forecast", read_geometry=False),
        read_summary(folder).get("at", ()),
    )
    size = len(table) // max(len(times), 1)
    return {
        str(time): table.iloc[place * size : (place + 1) * size].set_index("point")
        for place, time in enumerate(times if size else ())
    }
