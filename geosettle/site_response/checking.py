"""A prediction beside the records of the earthquake that it predicts."""

from dataclasses import dataclass

import numpy as np

from geosettle._types import FloatArray
from geosettle.response_spectra import response_spectrum
from geosettle.site_response.column.motions import Event
from geosettle.site_response.fitting.spectra import EventData
from geosettle.site_response.identification import Identification
from geosettle.site_response.prediction import Prediction


@dataclass(frozen=True, eq=False)
class RecordCheck:
    """A `record` less its offset, the prediction's `rrmse`, and at the surface its `spectrum`."""

    record: FloatArray
    rrmse: float
    spectrum: FloatArray | None


def check(prediction: Prediction, event: Event, fit: Identification) -> dict[str, RecordCheck]:
    """By sensor. Clocks and polarities that the fit found to be out are allowed for again."""
    data = EventData(fit.start, event, fit.analysis)
    predicted = prediction.histories.value[list(map(prediction.sensors.index, event.sensors))]
    records = event.records - np.nanmean(event.records - predicted, axis=1, keepdims=True)
    shown = records
    if fit.aligned:
        lag, gain = data.align(data.coefficients(predicted))
        predicted = data.moved(predicted, lag, np.sign(gain))
        shown = data.moved(np.nan_to_num(records), -lag, np.sign(gain))
    spectra = response_spectrum(np.nan_to_num(records), event.motion.time_step, prediction.periods)
    rows = zip(event.sensors, shown, data.rrmse(predicted).tolist(), spectra, strict=True)
    return {
        sensor.name: RecordCheck(record, rrmse, None if sensor.depth else spectrum)
        for sensor, record, rrmse, spectrum in rows
    }


def recorded_spectrum(checks: dict[str, RecordCheck]) -> FloatArray | None:
    """That of the surface, if a sensor is there."""
    return next((one.spectrum for one in checks.values() if one.spectrum is not None), None)
