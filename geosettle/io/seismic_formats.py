"""Accelerograms in the formats that ObsPy reads."""

import bz2
import gzip
import re
import tarfile
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np

from geosettle.errors import InputError, MissingLibraryError
from geosettle.records import Records, acceleration_factor

# Merely testing a file for the first of these would run code from it.
_NEVER = {"PICKLE"}
_CALIBRATED_IN_SI = {"KNET", "KINEMETRICS_EVT"}
_SAC_QUANTITY = {6: "displacement", 7: "velocity", 50: "volts"}
_SAC_ACCELERATION = 8
_UNPACKED_BYTES = 512 << 20
_DIRECTIONS = {"EW": "E", "NS": "N", "UD": "Z", "U": "Z"}
_KIK_NET = re.compile(r"(?:EW|NS|UD)([12])")
_NIED_CODE = re.compile(r"[A-Z]{3}[H\d]\d\d", re.IGNORECASE)
MISSING_OBSPY = 'needs ObsPy. From the project\'s folder, run: pip install ".[seismic]"'


def direction(channel: str) -> str:
    """E, N, Z or a digit, from a SEED or K-NET channel code.

    >>> direction("HNE"), direction("NS2"), direction("u-d")
    ('E', 'N', 'Z')
    """
    code = channel.upper().replace("-", "").strip()
    return _DIRECTIONS.get(code.rstrip("12"), code[-1:])


def other_horizontal(component: str) -> str | None:
    """The component at right angles to a horizontal one.

    >>> [other_horizontal(code) for code in ("e", "N-S", "HN1", "EW2", "Z")]
    ['N', 'EW', 'HN2', None, None]
    """
    code = component.upper().replace("-", "")
    if code in ("EW", "NS"):
        return {"EW": "NS", "NS": "EW"}[code]
    last = {"E": "N", "N": "E", "1": "2", "2": "1"}.get(code[-1:])
    return code[:-1] + last if last and not _KIK_NET.fullmatch(code) else None


def read_traces(path: Path) -> list[Any] | None:
    """A file's ObsPy traces, or None if it is in none of ObsPy's formats.

    Of an archive, every member in such a format is read. Networks pack plots and lists beside them.
    """
    if (traces := _read_file(path, path)) is not None:
        return traces
    traces = []
    with tempfile.TemporaryDirectory() as folder:
        scratch, room = Path(folder) / "member", _UNPACKED_BYTES
        try:
            for name, member in _members(path):
                with member:
                    room -= scratch.write_bytes(member.read(room + 1))
                if room < 0:
                    raise InputError(f"{path}: unpacks to over {_UNPACKED_BYTES >> 20} MB.")
                traces += _read_file(scratch, path / name.lstrip("/")) or []
        except (OSError, EOFError, RuntimeError, zlib.error, tarfile.TarError, zipfile.BadZipFile):
            raise InputError(f"{path}: a damaged or locked archive.") from None
    return traces or None


def _members(path: Path) -> Iterator[tuple[str, Any]]:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PK\x03\x04":
        with zipfile.ZipFile(path) as zipped:
            yield from ((i.filename, zipped.open(i)) for i in zipped.infolist() if i.file_size)
    elif tarfile.is_tarfile(path):
        with tarfile.open(path) as tar:
            yield from ((i.name, tar.extractfile(i)) for i in tar if i.isfile() and i.size)
    elif magic.startswith((b"\x1f\x8b", b"BZh")):
        with bz2.open(path) if magic.startswith(b"BZh") else gzip.open(path) as unpacked:
            yield path.stem, unpacked


def _read_file(file: Path, path: Path) -> list[Any] | None:
    """The traces in `file`, which messages call `path`."""
    from obspy.core.util.base import ENTRY_POINTS

    # ObsPy's own `read` expands wildcards, fetches addresses and may try the pickle format.
    for name in (name for name in ENTRY_POINTS["waveform"] if name not in _NEVER):
        plugin = _plugin(name)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if not _is_format(plugin, file):
                continue
            try:
                traces = list(plugin["readFormat"].load()(str(file)))
            except Exception as error:  # Each of ObsPy's readers raises errors of its own.
                cause = " ".join(str(error).split())[:200]
                raise InputError(f"{path}: a damaged {name} file ({cause}).") from None
        if not (traces := [trace for trace in traces if trace.stats.npts]):
            raise InputError(f"{path}: the {name} file holds no samples.")
        damage = [str(w.message) for w in caught if "MSEED" in w.category.__name__]
        for trace in traces:
            trace.stats.origin = {"path": path, "format": name, "damage": damage[:1]}
        return traces
    return None


@cache
def _plugin(name: str) -> Any:
    return entry_points(group=f"obspy.plugin.waveform.{name}")


def _is_format(plugin: Any, path: Path) -> bool:
    try:
        return bool(plugin["isFormat"].load()(str(path)))
    except Exception:  # A test for one format may trip over a file in another.
        return False


def read_inventory(path: Path) -> Any:
    """The instruments that a StationXML file describes."""
    try:
        import obspy
    except ImportError:
        raise MissingLibraryError(f"{path}: reading StationXML {MISSING_OBSPY}") from None
    try:
        with path.open("rb") as file:
            return obspy.read_inventory(file, format="STATIONXML")
    except Exception as error:
        raise InputError(f"{path}: cannot be read as StationXML ({error}).") from None


def to_records(
    traces: Sequence[Any], factor: float | None, component: str | None, inventory: Any
) -> list[Records]:
    """One component of each sensor in m/s². `factor` serves for traces that state no unit."""
    traces = _one_component(traces, component)
    sensors: dict[str, set[str]] = {}
    for trace in traces:
        sensors.setdefault(_station(trace), set()).add(_sensor(trace))
    records = []
    for trace in traces:
        stats, name = trace.stats, _station(trace)
        if len(sensors[name]) > 1:
            name = f"{name}.{_sensor(trace) or '--'}"
        values, notes = _calibrated(trace, name, factor, inventory)
        notes += [f"{stats.origin.path}: {damage}" for damage in stats.origin.damage]
        record = Records((name,), float(stats.delta), values, stats.starttime.timestamp, dated=True)
        records.append(replace(record, notes=tuple(notes), **_whereabouts(trace, name, inventory)))
    return records


def _station(trace: Any) -> str:
    code, stem = trace.stats.station.strip(), trace.stats.origin.path.stem
    # miniSEED has room for five of the six characters of a K-NET or KiK-net code.
    if _NIED_CODE.match(stem) and len(code) == 5 and stem.upper().startswith(code):
        return stem[:6].upper()
    return code or stem


def _sensor(trace: Any) -> str:
    """What tells the sensors of one station apart: SEED's location, or KiK-net's 1 and 2."""
    stats = trace.stats
    numbered = _KIK_NET.fullmatch(stats.channel)
    return numbered[1] if numbered else stats.location


def _one_component(traces: Sequence[Any], component: str | None) -> list[Any]:
    codes = sorted({trace.stats.channel for trace in traces})
    if component is None:
        if len({direction(code) for code in codes if code}) > 1:
            raise InputError(
                f"The records hold several components ({', '.join(codes)}). Choose one with "
                "--component."
            )
        return list(traces)
    asked = component.upper().replace("-", "")
    by_direction = len(asked) == 1 or asked in _DIRECTIONS

    def matches(code: str) -> bool:
        return direction(code) == direction(asked) if by_direction else code.upper() == asked

    chosen = [trace for trace in traces if matches(trace.stats.channel) or not trace.stats.channel]
    if lacking := sorted({_station(t) for t in traces} - {_station(t) for t in chosen}):
        own = sorted({trace.stats.channel for trace in traces if _station(trace) == lacking[0]})
        raise InputError(f"{lacking[0]} has no component {component}, only {', '.join(own)}.")
    return chosen


def _calibrated(trace: Any, name: str, factor: float | None, inventory: Any) -> tuple[Any, list]:
    stats, path = trace.stats, trace.stats.origin.path
    if trace.data.dtype.kind not in "iuf" or not stats.delta > 0:
        raise InputError(f"{path}: {trace.id} is not a time history.")
    values = np.ma.filled(trace.data.astype(np.float64), np.nan)
    if stats.origin.format in _CALIBRATED_IN_SI:
        notes = []
        if "knet" in stats and stats.npts * stats.delta < stats.knet.duration - 1:
            notes = [f"{path}: is cut short, at {stats.npts * stats.delta:g} s."]
        # A digitiser's counts carry its offset.
        return (values - np.nanmean(values)) * stats.calib, notes
    if inventory is not None:
        return (values - np.nanmean(values)) * _sensitivity(trace, inventory), []
    quantity = stats.get("sac", {}).get("idep")
    if quantity in _SAC_QUANTITY:
        raise InputError(f"{path}: holds {_SAC_QUANTITY[quantity]}, not acceleration.")
    notes = []
    if stats.calib != 1:
        values *= stats.calib
        notes.append(f"{name}: multiplied by its file's calibration factor, {stats.calib:g}.")
    if len(stats.channel) == 3 and stats.channel[1] == "H":
        notes.append(f"{name}: {stats.channel} is a velocity sensor's code; read as acceleration.")
    if factor is not None:
        return values * factor, notes
    if quantity == _SAC_ACCELERATION:
        return values * 1e-9, [*notes, "SAC accelerations were read in nm/s², as SAC defines them."]
    if np.any(values) and np.all(values == np.rint(values)):
        raise InputError(
            f"{path}: holds a digitiser's counts. Give the instruments' StationXML with "
            "--inventory, or state --unit if the numbers are accelerations."
        )
    return assume_si(values, path), [*notes, ASSUMED_SI]


ASSUMED_SI = "Records that state no unit were read in m/s². If that is wrong, state --unit."


def assume_si(values: Any, path: Path | str) -> Any:
    """Values of no stated unit, unless no ground could have moved so in m/s²."""
    if (peak := np.nanmax(np.abs(values), initial=0)) > 50:
        raise InputError(
            f"{path}: states no unit, and its peak of {peak:g} is too large for m/s². State "
            "--unit, such as gal."
        )
    return values


def _sensitivity(trace: Any, inventory: Any) -> float:
    """The m/s² of one count."""
    try:
        gain = inventory.get_response(trace.id, trace.stats.starttime).instrument_sensitivity
        unit, per_count = str(gain.input_units), 1 / gain.value
    except Exception:  # ObsPy raises a bare Exception for a channel that it does not find.
        raise InputError(
            f"The inventory has no sensitivity for {trace.id} at {trace.stats.starttime}."
        ) from None
    if (factor := acceleration_factor(unit)) is None:
        raise InputError(f"{trace.id} measures {unit}, not acceleration.")
    return per_count * factor


def _whereabouts(trace: Any, name: str, inventory: Any) -> dict[str, Any]:
    """The fields of `Records` that say where the sensor and the earthquake were."""
    stats, found = trace.stats, dict[str, Any]()
    header = stats.get("knet") or stats.get("sac") or {}
    if "stlo" in header and "stla" in header:
        found["lon_lat"] = {name: (float(header["stlo"]), float(header["stla"]))}
    elif inventory is not None:
        networks = inventory.select(stats.network, stats.station)
        for station in [station for network in networks for station in network][:1]:
            found["lon_lat"] = {name: (float(station.longitude), float(station.latitude))}
    if "evlo" in header and "evla" in header:
        depth = float(header.get("evdp", 0))
        # Older SAC files give metres, and no earthquake is 1,000 km deep.
        depth = depth / 1000 if depth > 1000 else depth
        found["hypocentre"] = float(header["evlo"]), float(header["evla"]), depth
    if _KIK_NET.fullmatch(stats.channel):
        found["in_borehole"] = {name: _sensor(trace) == "1"}
    return found
