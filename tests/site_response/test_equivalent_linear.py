import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.site_response_column import SENSORS, TRUTH, earthquake
from geosettle.errors import InputError
from geosettle.response_spectra import response_spectrum
from geosettle.site_response import (
    ROCK,
    SAND,
    Analysis,
    Layer,
    Motion,
    Prior,
    Profile,
    Sensor,
    Soil,
    respond,
    tornado,
)
from geosettle.site_response.column.equivalent_linear import Solver
from geosettle.site_response.column.parameters import Parameters

QUAKE = earthquake(0, 0.5, seconds=12)
LINEAR = Soil("linear", min_damping=0.05)
UNIFORM = Profile((Layer(30, 200, 1800, LINEAR), Layer(math.inf, 800, 2200, ROCK)))


def gap(ours, theirs):
    return np.max(np.linalg.norm(ours - theirs, axis=-1) / np.linalg.norm(theirs, axis=-1))


def complex_velocity(vs, damping):
    return vs * np.sqrt(np.sqrt(1 - 4 * damping**2) + 2j * damping)


@pytest.mark.parametrize(("kind", "depth"), [("outcrop", None), ("within", None), ("within", 22)])
@pytest.mark.parametrize("sublayers", [1, 7])
def test_a_uniform_layer_matches_its_closed_form(kind, depth, sublayers):
    profile = Profile((replace(UNIFORM.layers[0], sublayers=sublayers), UNIFORM.layers[1]))
    motion = Motion(QUAKE.acceleration, 0.02, kind=kind, depth=depth)
    size = Solver(profile, motion, [], Analysis()).size
    omega = 2 * np.pi * np.fft.rfftfreq(size, 0.02).clip(1e-9)
    soil, rock = complex_velocity(200, 0.05), complex_velocity(800, 0.01)
    k, contrast = omega / soil, (kind == "outcrop") * 1800 * soil / (2200 * rock)
    base = np.cos(k * (depth or 30)) + 1j * contrast * np.sin(k * 30)
    strain = k * np.sin(k * 11) / omega**2
    transfers = np.array([k**0, np.cos(k * 11), strain, 1800 * soil**2 * strain]) / base
    spectrum = np.fft.rfft(motion.acceleration - motion.acceleration.mean(), size)
    exact = np.fft.irfft(transfers * spectrum, size)[:, :600]
    sensors = [Sensor("top", 0), *(Sensor(q, 11, q) for q in ("acceleration", "strain", "stress"))]
    assert gap(respond(profile, motion, sensors).histories, exact) < 1e-5


@pytest.mark.parametrize(("kind", "water_table"), [("outcrop", None), ("within", 0.0)])
def test_a_layered_nonlinear_column_matches_pystrata(kind, water_table):
    from benchmarks.site_response_speed import difference

    profile = replace(TRUTH, water_table=water_table)
    motion = Motion(0.6 * QUAKE.acceleration, 0.02, kind=kind)
    assert respond(profile, motion, []).modulus_ratio.min() < 0.4
    assert difference(profile, motion, list(SENSORS.values())) < 2


def test_the_borehole_record_of_an_outcrop_motion_drives_the_same_response():
    sensors = [Sensor("top", 0), Sensor("strain", 8, "strain"), Sensor("base", 60)]
    *above, base = respond(TRUTH, QUAKE, sensors).histories
    within = respond(TRUTH, Motion(base, 0.02, depth=60), sensors[:2])
    assert gap(within.histories, np.array(above)) < 0.01


def test_columns_solved_together_equal_columns_solved_alone():
    parameters = Parameters(TRUTH, Prior(thickness=0.2))
    states = np.random.default_rng(0).normal(0, 0.15, (25, len(parameters.names)))
    sensors = list(SENSORS.values())
    together = Solver(TRUTH, QUAKE, sensors, Analysis()).histories(parameters.columns(states))
    for state, ours in zip(states[::6], together[::6], strict=True):
        assert gap(ours, respond(parameters.profile(state), QUAKE, sensors).histories) < 1e-3


def test_deep_soft_ground_at_a_fast_rate_does_not_overflow():
    deep = Profile((Layer(1500, 150, 1800, Soil("mud", min_damping=0.2)), UNIFORM.layers[1]))
    motion = earthquake(0, 0.3, seconds=20, time_step=0.002)
    top = respond(deep, motion, [Sensor("top", 0)]).histories
    assert 0 < np.abs(top).max() < 0.1 * np.abs(motion.acceleration).max()


def test_the_sampling_rate_does_not_change_the_strains():
    finer = 4 * np.fft.irfft(np.fft.rfft(QUAKE.acceleration), 2400)
    fast = respond(TRUTH, Motion(finer, 0.005, kind="outcrop"), [])
    np.testing.assert_allclose(fast.peak_strain, respond(TRUTH, QUAKE, []).peak_strain, rtol=0.05)


def test_the_tornado_is_the_change_that_a_rerun_gives():
    motion, top = Motion(QUAKE.acceleration, 0.02), [Sensor("top", 0)]
    swings = tornado(UNIFORM, motion, top)
    faster = Profile((replace(UNIFORM.layers[0], vs=220), UNIFORM.layers[1]))
    change = gap(*(respond(profile, motion, top).histories for profile in (faster, UNIFORM)))
    assert swings.parameters[:2] == ("vs of layer 1", "vs of half-space")
    assert swings.higher[:2, 0] == pytest.approx([100 * change, 0], abs=0.01)


def test_an_oscillator_at_resonance_amplifies_ten_times_and_a_stiff_one_not_at_all():
    sine = np.sin(2 * np.pi * np.arange(4000) * 0.01 / 0.5) * np.hanning(4000)
    peaks = response_spectrum(sine[None], 0.01, np.array([0.02, 0.5]))
    assert peaks[0] == pytest.approx([1, 10], rel=0.02)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Layer(5, 0.2, 1800, SAND), "vs is 0.2 m/s"),
        (lambda: Soil("x", min_damping=2), "min_damping is 2"),
        (lambda: Profile(TRUTH.layers[:-1]), "half-space"),
        (lambda: Profile((Layer(1, 99, 999, replace(SAND, curvature=1)), *TRUTH.layers)), "two"),
        (lambda: Motion(np.zeros(100), 0.01), "dead"),
        (lambda: Motion(100 * QUAKE.acceleration, 0.01), "unit"),
        (lambda: Motion(np.append(QUAKE.acceleration, np.nan), 0.01), "gap at 6 s"),
        (lambda: respond(TRUTH, Motion(QUAKE.acceleration, 0.02), [Sensor("x", 50)]), "below"),
    ],
)
def test_what_is_not_physical_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
