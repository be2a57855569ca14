"""A prediction beside the records of the earthquake that it predicts."""

from dataclasses import dataclass, field

import numpy as np

from geosettle._types import FloatArray
from geosettle.response_spectra import response_spectrum
from geosettle.site_response.column.motions import Event
from geosettle.site_response.fitting.spectra import EventData
from geosettle.site_response.identification import Identification
from geosettle.site_response.prediction import Prediction


@dataclass(frozen=True, eq=False)
class Recorded:
    """By sensor, the `records` less their offsets, and the prediction's `rrmse` against them.

    `spectrum` is that of the surface, if a sensor is there.
    """

    records: dict[str, FloatArray] = field(default_factory=dict)
    rrmse: dict[str, float] = field(default_factory=dict)
    spectrum: FloatArray | None = None


def check(prediction: Prediction, event: Event, fit: Identification) -> Recorded:
    """Clocks and polarities that the fit found to be out are allowed for again."""
    data = EventData(fit.start, event, fit.analysis)
    predicted = prediction.histories.value[list(map(prediction.sensors.index, event.sensors))]
    records = event.records - np.nanmean(event.records - predicted, axis=1, keepdims=True)
    shown = records
    if fit.aligned:
        lag, gain = data.align(data.coefficients(predicted))
        predicted = data.moved(predicted, lag, np.sign(gain))
        shown = data.moved(np.nan_to_num(records), -lag, np.sign(gain))
    spectra = response_spectrum(np.nan_to_num(records), event.motion.time_step, prediction.periods)
    names, depths = zip(*((sensor.name, sensor.depth) for sensor in event.sensors), strict=True)
    return Recorded(
        dict(zip(names, shown, strict=True)),
        dict(zip(names, data.rrmse(predicted).tolist(), strict=True)),
        spectra[depths.index(0)] if 0 in depths else None,
    )
