"""The tornado analysis: how far each record moves when one parameter does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geosettle._types import FloatArray
from geosettle.site_response.column.equivalent_linear import Analysis, Solver
from geosettle.site_response.column.motions import Motion, Sensor
from geosettle.site_response.column.parameters import Parameters, Prior
from geosettle.site_response.column.profile import Profile


@dataclass(frozen=True, eq=False)
class Tornado:
    """The RRMSE in percent with a parameter 10% lower and higher: (parameters, sensors)."""

    parameters: tuple[str, ...]
    sensors: tuple[Sensor, ...]
    lower: FloatArray
    higher: FloatArray


def tornado(
    profile: Profile,
    motion: Motion,
    sensors: Sequence[Sensor],
    *,
    prior: Prior | None = None,
    analysis: Analysis | None = None,
) -> Tornado:
    """Multiply each parameter that `prior` leaves free by 0.9 and by 1.1, one at a time."""
    parameters = Parameters(profile, prior or Prior())
    solver = Solver(profile, motion, sensors, analysis or Analysis())
    base = solver.histories(parameters.columns(parameters.prior.mean[None]))[0]
    size = np.maximum(np.linalg.norm(base, axis=-1), np.finfo(float).tiny)
    swings = []
    for one in np.eye(len(parameters.names)):
        changed = solver.histories(parameters.columns(np.log([[0.9], [1.1]]) * one))
        swings.append(100 * np.linalg.norm(changed - base, axis=-1) / size)
    return Tornado(tuple(parameters.names), tuple(sensors), *np.transpose(swings, (1, 0, 2)))
