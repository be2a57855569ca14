"""An `Estimate`, less its site, as JSON and arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geosettle.errors import InputError
from geosettle.geostat.covariance import Correlation
from geosettle.notices import Notice
from geosettle.settlement.posterior.estimate import AsaokaLines, Estimate, Marked
from geosettle.settlement.posterior.interface import KINDS, under, within
from geosettle.settlement.site.series import Series
from geosettle.settlement.site.site import Site

_PLAIN = (
    "noise_sd",
    "survey_sd",
    "trend_order",
    "details",
    "hyperparameters",
    "noun",
    "description",
    "tried",
    "outdated",
)
_NOTICES = ("notices", "final_notices")
_ARRAYS = ("survey_offsets", "late", "groups", "stage_begins", "profile")
_MARKED = ("blunders", "steps")


def pack_estimate(model: Estimate) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    posterior = model.posterior
    state = {name: getattr(model, name) for name in _PLAIN}
    state |= {name: [one.to_json() for one in getattr(model, name)] for name in _NOTICES}
    state |= {"correlation": model.correlation.to_json(), "kind": posterior.kind}
    arrays = within("", {name: getattr(model, name) for name in _ARRAYS})
    arrays |= within("posterior/", posterior.arrays())
    for name in _MARKED:
        arrays |= within(f"{name}/", getattr(model, name)._asdict())
    if (asaoka := model.asaoka) is not None:
        own = {"step": np.array([asaoka.step]), "lines": asaoka.lines, "before": asaoka.before}
        arrays |= within("asaoka/", own) | within("after/", asaoka.after.arrays())
    return state | {"posterior": posterior.state()}, arrays


def unpack_estimate(
    site: Site, state: dict[str, Any], arrays: Mapping[str, np.ndarray]
) -> Estimate:
    """The inverse of `pack_estimate`."""
    if (kind := KINDS.get(state["kind"])) is None:
        raise InputError(f"Its posterior is of the kind {state['kind']!r}, which is unknown here.")
    fields: dict[str, Any] = {name: state[name] for name in _PLAIN}
    fields |= {name: tuple(map(Notice.from_json, state[name])) for name in _NOTICES}
    fields |= {name: arrays.get(name) for name in _ARRAYS}
    fields |= {name: Marked(**under(f"{name}/", arrays)) for name in _MARKED}
    if own := under("asaoka/", arrays):
        after = Series(**under("after/", arrays))
        fields["asaoka"] = AsaokaLines(own["step"].item(), own["lines"], after, own["before"])
    posterior = kind.restore(site, state["posterior"], under("posterior/", arrays))
    return Estimate(site, posterior, Correlation.from_json(state["correlation"]), **fields)
