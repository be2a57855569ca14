import pickle
import shutil
import sys

import numpy as np
import obspy
import pytest
from obspy.core import inventory as inv

from geosettle.errors import InputError
from geosettle.io.waveforms import read_records
from geosettle.records import Records, align

START = obspy.UTCDateTime(2024, 1, 1)
KNET = """Origin Time       2024/01/01 09:00:00
Lat.              36.0
Long.             140.0
Depth. (km)       10
Mag.              5.0
Station Code      SYN001
Station Lat.      35.5
Station Long.     139.5
Station Height(m) 10
Record Time       2024/01/01 09:00:15
Sampling Freq(Hz) 100Hz
Duration Time(s)  1
Dir.              E-W
Scale Factor      2000(gal)/8000
Max. Acc. (gal)   1.0
Last Correction   2024/01/01 09:00:00
Memo.
     104      96     100     100
"""


@pytest.fixture
def table(tmp_path):
    def write(text, name="records.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def trace(station, channel, data, **stats):
    header = {"station": station, "channel": channel, "delta": 0.01, "starttime": START}
    return obspy.Trace(np.asarray(data), header | {"network": "XX"} | stats)


def tones(name, rate, start, *frequencies):
    times = start + np.arange(10 * rate) / rate
    return Records(
        (name,), 1 / rate, sum(np.sin(2 * np.pi * f * times) for f in frequencies), start
    )


def test_alignment_keeps_the_signal_and_drops_what_would_alias():
    parts = [tones("a", 100, 0, 7), tones("b", 250, 0.5031, 7, 52, 93), tones("c", 100, -1.004, 7)]
    records = align(parts)
    assert (records.time_step, records.start) == (0.01, -1.0)
    truth = np.sin(2 * np.pi * 7 * (records.start + records.times))
    assert np.abs(records.values - truth[:, None])[200:900].max() < 1e-3
    assert np.isnan(records.values[0]).tolist() == [True, True, False]


def test_a_gap_survives_resampling():
    values = np.where(np.arange(2000) // 200 == 3, np.nan, 1.0)
    records = align([tones("a", 100, 0, 1), Records(("b",), 0.005, values)])
    assert np.flatnonzero(np.isnan(records.values[:, 1])).tolist() == list(range(300, 400))


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (tones("b", 100, 32400, 1), "shares no time"),
        (tones("a", 100, 0, 2), "different values"),
        (tones("b", 1, 0, 0.1), "too far apart"),
        (Records(("b",), 0.01, np.ones(9), 1.7e9, dated=True), "only seconds"),
    ],
)
def test_what_cannot_be_aligned_is_refused(other, cause):
    with pytest.raises(InputError, match=cause):
        align([tones("a", 100, 0, 1), other])


def test_units_come_from_headers_and_soil_columns_stay(table):
    header = "Time (ms),A (cm/s²),B_g,C,strain_2,tau (kPa),own\n"
    path = table(header + "0,100,1,1,2,3,4\n10,,1,1,2,3,4\n30,1,1,-9999,2,3,4\n")
    records = read_records(path, unit="mm/s^2", unconverted=["own"])
    assert records.names == ("A", "B", "C", "strain_2", "tau", "own")
    assert records.units[3:] == ("", "kPa", "")
    assert records.time_step == 0.01
    assert records.values[0] == pytest.approx([1, 9.80665, 1e-3, 2, 3, 4])
    assert np.isnan(records.values).sum(axis=1).tolist() == [0, 1, 6, 1]


def test_long_tables_and_single_stations_share_a_clock_across_time_zones(table):
    rows = "".join(f"{s},2024-01-01T00:00:00.{k}Z,{k}\n" for k in range(3) for s in "AB")
    own = "".join(f"2024-01-01T09:00:00.{k}+09:00,{k},9\n" for k in range(3))
    paths = [table("station,time,acceleration\n" + rows), table("time,NS,EW\n" + own, "C.csv")]
    records = read_records(paths, component="N")
    assert (records.names, records.start) == (("A", "B", "C"), START.timestamp)
    assert records.values.tolist() == [[k] * 3 for k in range(3)]


def test_rounded_times_give_the_true_rate(table):
    path = table("t,A\n" + "".join(f"{k / 128:.3f},0.5\n" for k in range(500)))
    assert read_records(path).time_step == 1 / 128


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,A\n0,1\n0.01,2\n0.01,3\n", "row 4.*twice"),
        ("time,A\n0,1\n1,1\n2,1\n3.5,1\n4,1\n5,1\n6,1\n", "evenly"),
        ("time,A\n0,1\n1,2\n2,oops\n3,1\n", "row 4"),
        ("time,A\n0,1\n1,320\n", "--unit"),
        ("A,B\n0,1\n1,2\n", "'time'"),
        ("time,NS,EW\n0,1,1\n1,2,2\n", "--component"),
    ],
)
def test_bad_tables_name_the_cause(table, text, cause):
    with pytest.raises(InputError, match=cause):
        read_records(table(text))


def test_knet_is_calibrated_and_placed(table):
    records = read_records(table(KNET, "SYN001.EW"))
    assert records.values[:, 0] == pytest.approx([0.01, -0.01, 0, 0])
    assert (records.start, records.lon_lat) == (START.timestamp, {"SYN001": (139.5, 35.5)})


@pytest.mark.parametrize("form", ["gztar", "zip"])
def test_an_archive_is_read_as_it_was_downloaded(table, tmp_path, tmp_path_factory, form):
    table(KNET, "SYN001.EW"), table(KNET.replace("E-W", "N-S"), "SYN001.NS"), table("%!PS", "a.ps")
    archive = shutil.make_archive(tmp_path_factory.mktemp("packed") / "event", form, tmp_path)
    assert read_records(archive, component="N").values[0] == pytest.approx([0.01])


def test_miniseed_with_a_gap_and_sac_are_read_together(tmp_path):
    data = np.linspace(0.5, 1, 10, dtype=np.float32)
    later = trace("A", "HNE", data, starttime=START + 0.15)
    stream = obspy.Stream([trace("A", "HNE", data), later, trace("A", "HNZ", -data)])
    stream.write(tmp_path / "a[1].mseed")
    trace("B", "HNE", data).write(str(tmp_path / "b.sac"))
    with pytest.raises(InputError, match="HNE, HNZ"):
        read_records(tmp_path)
    records = read_records(tmp_path, component="EW", unit="gal")
    assert records.values[0] == pytest.approx([0.005, 0.005])
    assert np.isnan(records.values).sum(axis=0).tolist() == [5, 15]


def test_counts_need_an_inventory(tmp_path):
    trace("A", "HNE", np.array([4000, -4000], np.int32)).write(tmp_path / "a.mseed")
    with pytest.raises(InputError, match="counts"):
        read_records(tmp_path / "a.mseed")
    gain = inv.Response(
        instrument_sensitivity=inv.InstrumentSensitivity(2000, 1, "M/S**2", "COUNT")
    )
    station = inv.Station("A", 35, 139, 0, [inv.Channel("HNE", "", 35, 139, 0, 0, response=gain)])
    inv.Inventory([inv.Network("XX", [station])]).write(tmp_path / "a.xml", "STATIONXML")
    records = read_records(tmp_path / "a.mseed", inventory=tmp_path / "a.xml")
    assert (records.values[:, 0].tolist(), records.lon_lat) == ([2, -2], {"A": (139, 35)})


def test_a_pickled_stream_is_never_loaded(tmp_path, monkeypatch):
    obspy.Stream([trace("A", "HNE", np.ones(9))]).write(str(tmp_path / "a.bin"), "PICKLE")
    loads = []
    monkeypatch.setattr(pickle, "load", lambda *args, **options: loads.append(args))
    with pytest.raises(InputError, match="neither a table"):
        read_records(tmp_path / "a.bin")
    assert not loads


def test_without_obspy_tables_are_read_and_the_rest_names_the_extra(table, monkeypatch):
    monkeypatch.setitem(sys.modules, "obspy.core.util.base", None)
    assert read_records(table("time A\n0 1\n1 2\n", "a.txt")).names == ("A",)
    with pytest.raises(InputError, match=r"\[seismic\]"):
        read_records(table(KNET, "SYN001.EW"))
