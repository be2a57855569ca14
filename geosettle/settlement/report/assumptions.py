"""What a forecast takes for granted, in plain words, for the report and the sheet."""

from typing import Any

import numpy as np

from geosettle.report.wording import period, when
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.site.tidy import retold


def assumptions(model: Estimate, summary: dict[str, Any]) -> list[str]:
    """`summary` is the forecast's, with its `decisions` if there are any."""
    site = model.site
    zero = "Settlement is positive downward, and counts from "
    said = [
        f"{zero}{when(summary['start'])}. The readings up to {when(summary['last'])} are taken as "
        "they were given, against a benchmark that does not move.",
        _loading(model),
        "The ground goes on as its readings show. The forecast knows nothing of failure, of "
        "works nearby or of changes in the groundwater that have not yet shown in them.",
        "Between the plates the map is interpolated: it cannot show a soft spot that no plate "
        f"stands on{', and no joined survey saw' * bool(summary.get('sources', ())[1:])}."
        * site.mappable,
        "A 90% band should hold the true settlement nine times in ten. It has no factor of safety.",
    ]
    decided = (summary.get("decisions") or {}).get("assumptions") or ()
    return [*(retold(text, model.noun) for text in said if text), *decided]


def _loading(model: Estimate) -> str:
    site = model.site
    if site.options.driver is not None:
        return "The settlement follows the series that was given as its driver."
    if site.loading is None:
        return "No heights of fill were given, and no load is added or taken off from now on."
    changes = [
        level.time[(np.diff(level.height, prepend=0) != 0) & (level.time > site.last + 0.01)]
        for level in site.loading.levels
    ]
    if not (days := np.concatenate(changes)).size:
        return "The forecast keeps the fill as it is at the last reading, and adds no other load."
    first, last = (site.timeline.time(round(day, 3)) for day in (days.min(), days.max()))
    return f"The fill changes as planned ({period(first, last)}), and then stays."
