"""The forward model against pyStrata: agreement, and CPU time for one set of sigma points."""

import time

import numpy as np
import pystrata
from scipy import constants

from benchmarks.site_response_column import SENSORS, TRUTH, earthquake
from geosettle.site_response.column.equivalent_linear import TOLERANCE, Analysis, Solver, respond
from geosettle.site_response.column.motions import Motion
from geosettle.site_response.column.parameters import Parameters, Prior

STRAINS = np.geomspace(1e-8, 0.1, 200)


def peer_profile(profile):
    """The profile for pyStrata, with the paper's curves tabulated at pyStrata's own stresses."""
    site = pystrata.site

    def layers(soils):
        rows = [
            site.Layer(soil, layer.thickness if np.isfinite(layer.thickness) else 0, layer.vs)
            for soil, layer in zip(soils, profile.layers, strict=True)
        ]
        return site.Profile(rows, 1e6 if profile.water_table is None else profile.water_table)

    weights = [layer.density * constants.g / 1000 for layer in profile.layers]
    soils = [
        site.SoilType("", weight, None, layer.soil.min_damping)
        for weight, layer in zip(weights, profile.layers, strict=True)
    ]
    for index, peer in enumerate(layers(soils)[:-1]):
        soil = profile.layers[index].soil
        vertical = 1000 * peer.stress_vert(peer.thickness / 2, effective=True)
        pressure = vertical * (1 + 2 * profile.k0) / 3 / constants.atm
        reference = soil.reference_strain * pressure**soil.stress_exponent
        modulus = 1 / (1 + (STRAINS / reference) ** soil.curvature)
        damping = (10.6 * modulus**2 - 31.6 * modulus + 21) / 100
        damping += soil.min_damping * pressure ** (-soil.stress_exponent / 2)
        soils[index] = site.SoilType(
            "",
            weights[index],
            site.NonlinearProperty("", STRAINS, modulus, "mod_reduc"),
            site.NonlinearProperty("", STRAINS, damping, "damping"),
        )
    return layers(soils)


def peer_histories(column, motion, sensors, size, **settings):
    """What pyStrata gives at the sensors, in our units, with an FFT of `size`."""
    record = pystrata.motion.TimeSeriesMotion(
        "", "", motion.time_step, motion.acceleration / constants.g, size
    )
    base = column.location(motion.kind, index=len(column) - 1)
    calculator = pystrata.propagation.EquivalentLinearCalculator(**settings)
    calculator(record, column, base)
    histories = []
    for sensor in sensors:
        place = column.location("within", depth=sensor.depth)
        if sensor.quantity == "acceleration":
            transfer = constants.g * calculator.calc_accel_tf(base, place)
        elif sensor.quantity == "strain":
            transfer = calculator.calc_strain_tf(base, place)
        else:
            transfer = 1000 * calculator.calc_stress_tf(base, place, damped=True)
        histories.append(record.calc_time_series(transfer)[: len(motion.acceleration)])
    return np.array(histories)


def difference(profile, motion, sensors):
    """The largest RRMSE between the two programs over the sensors, in percent."""
    size = Solver(profile, motion, sensors, Analysis()).size
    theirs = peer_histories(
        peer_profile(profile), motion, sensors, size, tolerance=1e-3, max_iterations=200
    )
    ours = respond(profile, motion, sensors).histories
    return 100 * np.max(np.linalg.norm(ours - theirs, axis=1) / np.linalg.norm(theirs, axis=1))


def cpu_time(run, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        run()
        times.append(time.process_time() - start)
    return min(times)


def main():
    sensors = [SENSORS[name] for name in ("acc1", "acc3", "acc5", "strain", "stress")]
    print("| input | largest RRMSE against pyStrata | target 2% |\n|---|---|---|")
    for kind, peak in (("outcrop", 0.1), ("outcrop", 0.5), ("within", 0.3)):
        motion = Motion(earthquake(0, peak).acceleration, 0.02, kind=kind)
        gap = difference(TRUTH, motion, sensors)
        print(f"| {kind}, {peak} g | {gap:.3f}% | {'met' if gap <= 2 else 'NOT MET'} |")

    motion, parameters = earthquake(0, 0.5), Parameters(TRUTH, Prior())
    steps = np.sqrt(parameters.prior.covariance)
    states = np.vstack([parameters.prior.mean, steps, -steps])
    solver = Solver(TRUTH, motion, sensors, Analysis())
    peers = [peer_profile(parameters.profile(state)) for state in states]

    def ours():
        columns = parameters.columns(states)
        solver.histories(columns)

    def theirs(**settings):
        return cpu_time(
            lambda: [peer_histories(p, motion, sensors, solver.size, **settings) for p in peers]
        )

    own = cpu_time(ours)
    print(f"\n| {len(states)} sigma points | CPU time | ratio | target 5 |\n|---|---|---|---|")
    print(f"| geosettle, strains to {TOLERANCE:.2%} | {1000 * own:.0f} ms | | |")
    # pyStrata's tolerance is in percent.
    for label, settings in (("its defaults", {}), ("properties to 1%", {"tolerance": 1.0})):
        peer = theirs(**settings)
        met = "met" if peer >= 5 * own else "NOT MET"
        print(f"| pyStrata, {label} | {1000 * peer:.0f} ms | {peer / own:.1f} | {met} |")


if __name__ == "__main__":
    main()
