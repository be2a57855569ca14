import pandas as pd
import pytest

from geosettle.errors import InputError
from geosettle.groundwater.inputs.files import Reader
from geosettle.groundwater.inputs.one_table import SingleTest
from geosettle.groundwater.inputs.records import PumpingRecords
from geosettle.groundwater.inputs.wellfield import Wellfield
from geosettle.groundwater.reach import placed_by_distance

RATE = {"rate": "10 l/s"}
LONG = "well,r,min,drawdown\nA,30,1,0.1\nA,30,10,0.3\nB,50,1,0.05\nB,50,10,0.2"
PLACED = "well,x,y,min,drawdown\nA,130,0,1,0.1\nA,,,10,0.3\nB,100,50,1,0.05\nB,100,50,10,0.2"


@pytest.fixture
def read(tmp_path):
    def records(text, crs=None, **options):
        (tmp_path / "test.csv").write_text(text, encoding="utf-8")
        reader = Reader(crs=crs)
        readings = reader.readings(tmp_path / "test.csv", places=True, rates=True)
        wells, *tables = SingleTest(**options).tables(reader, None, None, readings)
        return PumpingRecords.of(
            wells if "geometry" in wells else placed_by_distance(wells), *tables
        )

    return records


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (LONG, RATE),
        (LONG, {"rate": "864 m³/d"}),
        ("Distance (m);t (s);s (cm)\n30;60;10\n;600;30\n50;60;5\n;600;20", RATE),
        ("Time (min),A (r = 30 m),Drawdown at 50 m (cm)\n1,0.1,5\n10,0.3,20", RATE),
        ("min,A level （r = 30 m）,B level (r = 50 m)\n0,5,7\n1,4.9,6.95\n10,4.7,6.8", RATE),
        (PLACED, RATE | {"pumped_at": (100, 0)}),
        (PLACED + "\nP,100,0,0,", RATE | {"pumped_well": "P"}),
        ("x,y,min,drawdown\n30,0,1,0.1\n,,10,0.3\n0,50,1,0.05\n0,50,10,0.2", RATE),
        (PLACED.replace("130", "30").replace("100", "0"), RATE),
        (
            LONG.replace("min", "elapsed time")
            .replace(",1,", ",0:01:00,")
            .replace(",10,", ",0:10:00,"),
            RATE,
        ),
        (
            "piezometer,distance,date,time,depth to water (m)\n"
            "A,30,2026-03-01,08:00,4\nA,30,2026-03-01,09:01,4.1\nA,30,2026-03-01,09:10,4.3\n"
            "B,50,2026-03-01,09:00,3\nB,50,2026-03-01,09:01,3.05\nB,50,2026-03-01,09:10,3.2",
            RATE | {"start": "2026-03-01 09:00"},
        ),
        (
            LONG.replace("\n", ",Q (m3/h)\n", 1)
            .replace(",0.1", ",0.1,36")
            .replace(",0.05", ",0.05,36"),
            {},
        ),
    ],
)
def test_every_form_of_one_table_is_the_same_test(read, text, options):
    records = read(text, **options)
    wells, readings = Wellfield.of(records), records.readings.query("time > 0")
    distance = wells.distance[readings["well"].map(wells.borehole), 0]
    assert list(distance) == pytest.approx([30, 30, 50, 50])
    assert list(readings["time"]) == [60, 600, 60, 600]
    drawdown = records.rough_drawdown()[records.readings["time"] > 0]
    assert list(drawdown) == pytest.approx([0.1, 0.3, 0.05, 0.2])
    assert records.pumping[["time", "rate"]].to_numpy().tolist() == [[0, pytest.approx(0.01)]]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("min,drawdown\n1,1\n90,2", RATE | {"stop": "1 h"}, {0: 0.01, 3600: 0}),
        ("min,drawdown\n1,1\n90,2", RATE | {"stop": "60"}, {0: 0.01, 3600: 0}),
        ("min,s,rate (l/s)\n1,1,5\n60,2,5\n61,3,8\n90,4,8", {}, {0: 0.005, 3600: 0.008}),
        ("min,s,rate (l/s)\n1,1,5\n60,2,8\n61,3,\n90,4,", {}, {0: 0.005, 3600: 0.008}),
    ],
)
def test_stops_and_steps(read, text, options, expected):
    pumping = read(text, distance="0", **options).pumping
    pd.testing.assert_series_equal(
        pumping.set_index("time")["rate"],
        pd.Series(expected),
        check_names=False,
        check_index_type=False,
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LONG, {}, "Give the rate"),
        (LONG, {"rate": "788"}, "--rate states no unit"),
        (LONG, {"rate": "1,200 m3/day"}, "decimal point"),
        (LONG, {"rate": "3 ML/day"}, "use one of m3/s"),
        (LONG, RATE | {"distance": "30"}, "--distance is for a table of one well"),
        (LONG, RATE | {"stop": "2026-03-01"}, "is a date, and the readings have elapsed times"),
        (LONG + "\nB,55,20,0.3", RATE, "test.csv, row 6: well 'B' is in two places"),
        (LONG + "\nC,,20,0.3", RATE, "row 6: well 'C' has no place"),
        (LONG.replace("B,50", "B,-50"), RATE, "row 4: well 'B' needs a position, or a distance"),
        ("min,drawdown\n1,0.1\n2,0.2", RATE, "nothing tells where the wells are"),
        ("min,at 100 ft\n1,0.1\n2,0.2", RATE, "add the drawdown's unit"),
        ("time,r,s\n09:01:00,30,0.1\n09:10:00,30,0.2", RATE, "seems to hold times of day"),
        ("min,r,depth to water\n1,30,4\n2,30,5", RATE, "no depth at or before the start"),
        ("min,A (r = 30 m)\n0,4\n1,4.1\n9,4.3", RATE, "row 2: .* large drawdown before pumping"),
        (PLACED, RATE | {"crs": "EPSG:6677"}, "Name the pumped well .* one of A, B"),
    ],
)
def test_what_is_missing_or_unclear_is_asked_for(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)
