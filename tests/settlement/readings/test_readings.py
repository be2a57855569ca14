import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

from geosettle import read_covariate
from geosettle.errors import InputError
from geosettle.settlement.readings.files import Layout, read_readings, read_survey
from geosettle.settlement.readings.loads import read_loads

HEAD = "point,x,y,day,settlement\n"
SITE = HEAD + "A,0,0,0,0\nA,0,0,10,100\nB,50,0,0,0\nB,50,0,10,80\n"


@pytest.fixture
def file(tmp_path):
    def write(text, name="a.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def read(file):
    return lambda text, crs="local", unit=None, **layout: read_readings(
        file(text), crs=crs, unit=unit, layout=Layout(**layout)
    )


def said(readings, kind="notes"):
    return " ".join(readings.attrs[kind])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SITE, {"crs": None}, "states no CRS. Give --crs"),
        (SITE + "A,0,0,10,60\n", {}, "rows 3 and 6: plate 'A'.*day 10.*--duplicates"),
        (SITE + "A,30,40,20,110\n", {}, "rows 2 and 6: plate 'A'.*50.0 m apart.*--positions"),
        (SITE + "C,,,0,0\n", {}, "row 6: there is no position for 'C'"),
        (SITE + "B,50,0,,90\n", {}, "row 6: the reading has no date"),
        (SITE + ",50,0,20,90\n", {}, "row 6.*no name"),
        (SITE + "B,50,0,20,9O\n", {}, "row 6.*'9O' is not a number"),
        (SITE.replace("settlement", "q"), {}, "--settlement-column"),
        (SITE + "B,50,0,20,-3.4e38\n", {}, "row 6.*too large"),
        (SITE + "C,-9999,-9999,0,0\n", {}, "no position for 'C'"),
        (SITE.replace("settlement", "settlement (mm/yr)"), {}, "is in mm/yr"),
        ("point;x;y;day;settlement\nA;1.125;2.250;0;0,5\n", {}, "column 'x'.*--decimal"),
        (SITE.replace("day", "q"), {}, "--time-column"),
        (SITE.replace("settlement", "settlement_cm"), {"unit": "mm"}, "in cm, and --unit says mm"),
        (SITE, {"time_column": "when"}, "no column named 'when'"),
        (HEAD + "A,0,0,0,-\n", {}, "no readings"),
        ("point,day,settlement\nA,0,0\nB,0,0\n", {}, "--points"),
        (HEAD + "A,35.6,139.7,0,0\n", {"crs": 4326}, "row 2.*--swap-xy"),
        (HEAD + "A,3950000,380000,0,0\n", {"crs": 32654}, "outside the area.*--swap-xy"),
        (HEAD + "A,139.1,35,0,0\nB,139.2,35,0,0\nC,139,35.1,0,0\n", {"crs": 6677}, "degrees"),
        ("point,x,y,0,10\nA,0,0,0,-5\nB,9,0,0,-7\n", {}, "--values displacement"),
        ("point,x,y,01/02/2024,01/03/2024\nA,0,0,0,5\n", {}, "header.*--date-order"),
        ("point,x,y,z,day,q\nA,0,0,3,0,0\nA,0,0,3,9,5\n", {}, "--settlement-column"),
    ],
)
def test_refusals_name_the_place_and_the_flag(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("choice", "values"), [("keep", [100, 60]), ("mean", [80]), ("first", [100]), ("last", [60])]
)
def test_the_flag_settles_two_readings(read, choice, values):
    readings = read(SITE + "A,0,0,10,60\n", duplicates=choice)
    assert readings.query("point == 'A' and time == 10")["settlement"].tolist() == values


def test_two_readings_stay_if_close_or_under_different_fill(read):
    close = read(SITE + "A,0,0,10,101\n")
    staged = read("day,settlement,fill\n0,0,1\n5,10,1\n5,30,2\n")
    assert (len(close), len(staged)) == (5, 3)
    assert "rows 3 and 6" in said(close, "warnings")
    assert "--duplicates" in said(staged, "warnings")


def test_a_planned_stage_stays_and_a_missing_reading_is_counted(read):
    readings = read("day,settlement,fill\n0,0,1\n5,,\n9,4,1\n30,,3\n", crs=None)
    np.testing.assert_array_equal(readings["settlement"], [0, 4, np.nan])
    assert "left out: 2, except 1" in said(readings)
    assert readings.crs.is_engineering


def test_a_stage_that_names_no_plate_is_for_all(read):
    readings = read(SITE.replace("settlement", "settlement,fill") + ",,,30,,4\n")
    assert readings.query("fill == 4")["point"].tolist() == ["A", "B"]


def test_a_mistyped_date_in_a_header_is_reported(read):
    readings = read("point,x,y,2024-01-01,2024-02-01,2024-O3-01\nA,0,0,0,4,9\n")
    assert "'2024-O3-01'" in said(readings, "warnings")


def test_positions_may_wobble(read):
    readings = read(SITE + "A,0.03,0.02,20,110\n")
    assert set(readings.geometry.x) == {0, 50}
    moved = read(SITE + "A,30,40,20,110\n", positions="last")
    assert set(moved.geometry.x) == {30, 50}


def test_a_name_in_two_spellings_is_one_plate_only_at_one_position(read):
    assert set(read(SITE + "a,0,0,20,110\n")["point"]) == {"A", "B"}
    assert set(read(SITE + "a,9,9,20,110\n")["point"]) == {"A", "B", "a"}


def test_rising_ground_is_read_as_written_with_a_warning(read):
    readings = read(HEAD + "A,0,0,0,0\nA,0,0,10,-5\n")
    assert readings["settlement"].tolist() == [0, -5]
    assert "--values displacement" in said(readings, "warnings")


def test_japanese_headers(tmp_path):
    text = "測点,経度,緯度,測定日,沈下量（ｍｍ）\n北1,139.7,35.6,2024/3/1,4\n"
    (tmp_path / "a.csv").write_bytes(text.encode("cp932"))
    readings = read_readings(tmp_path / "a.csv")
    assert (readings.crs, readings.attrs["unit"], readings["point"][0]) == (4326, "mm", "北1")


def test_a_crs_may_not_contradict_the_file(read, tmp_path):
    read(SITE, crs=6677).to_file(tmp_path / "a.gpkg")
    assert len(read_readings(tmp_path / "a.gpkg", crs="EPSG:6677")) == 4
    with pytest.raises(InputError, match="--crs says"):
        read_readings(tmp_path / "a.gpkg", crs=6676)


EGMS = (
    "pid,mp_type,latitude,longitude,easting,northing,height,incidence_angle,los_up,mean_velocity,"
    "20200103,20200109\n"
    "1a,0,52.0,10.0,4321000,3210000,3.1,60,0.5,-2.0,0.0,-4.0\n"
    "1b,0,52.001,10.0,4321000,3210111,3.4,60,0.5,-1.0,0.5,-1.0\n"
)


def test_egms_is_projected_only_when_asked(read):
    sighted = read(EGMS, crs=None)
    assert (sighted.crs, sighted.attrs["unit"]) == (3035, "mm")
    assert sighted["settlement"].tolist() == [0, 4, -0.5, 1]
    assert "line of sight" in said(sighted, "warnings")
    for incidence in ("auto", "incidence_angle", 60):
        vertical = read(EGMS, crs=None, incidence=incidence)
        np.testing.assert_allclose(vertical["settlement"], [0, 8, -1, 2])
        assert not vertical.attrs["warnings"]


def test_mintpy_exports(file, tmp_path):
    fields = {"CODE": "0000000a", "HEIGHT": 3.0, "VEL": -1.0, "V_STDEV": 0.1, "COHERENCE": 0.9}
    fields |= {"D20200103": 0.0, "D20200115": -2.5}
    layer = gpd.GeoDataFrame([fields], geometry=[shapely.Point(130.5, 31.2)], crs=4326)
    layer.to_file(tmp_path / "ts.shp")
    pixel = file(
        "# time-series file = timeseries.h5\n# Y/X = 20, 30, lat/lon = 31.20000, 130.50000\n"
        "# estimated time function parameters:\n#     velocity: -1.0 +/- 0.1 cm/year\n"
        "# unit: cm\n20200103\t0.0\n20200115\t-2.5\n",
        "y20x30_ts.txt",
    )
    for path, unit in ((tmp_path / "ts.shp", "mm"), (pixel, "cm")):
        readings = read_readings(path)
        assert readings["settlement"].tolist() == [0, 2.5]
        assert (readings.attrs["unit"], readings.geometry.x[0]) == (unit, 130.5)
        assert "line of sight" in said(readings, "warnings")


def test_a_later_survey_borrows_what_it_lacks(read, file):
    known = read(SITE, crs=6677)
    unplaced = read_survey(file("plate,settlement\nb,90\n"), known=known, time=20)
    assert unplaced.to_wkt().to_numpy().tolist() == [["B", 20, 90, "POINT (50 0)"]]
    unnamed = read_survey(file("x,y,settlement\n50,0,9\n7,8,5\n"), known=known, time="2024-03-01")
    assert (unnamed["point"].tolist(), unnamed.crs) == (["7 8", "B"], known.crs)
    assert unnamed["time"][0] == pd.Timestamp("2024-03-01")
    with pytest.raises(InputError, match="first reading"):
        read_survey(file("plate,day,level\nA,20,3.1\n"), known=known)


def test_loads_for_the_site_by_plate_and_by_polygon(file):
    site = read_loads(file("id,Day,Height (m)\n2,30,4\n1,0,2\n"))
    assert site.to_dict("list") == {"time": [0, 30], "fill": [2, 4]}
    assert read_loads(file("plate,day,fill\n007,0,2\n"))["point"].tolist() == ["007"]
    text = 'wkt,date,fill_height\n"POLYGON ((0 0, 4 0, 4 4, 0 0))",2024-03-01,2\n'
    assert read_loads(file(text), crs="local").area.tolist() == [8]
    with pytest.raises(InputError, match="row 3: an earlier row"):
        read_loads(file("day,fill\n0,2\n0,3\n"))


@pytest.mark.parametrize("missing", [-999, -9999])
def test_undeclared_nodata_is_no_value_of_a_covariate(read, tmp_path, missing):
    grid = {"width": 3, "height": 1, "transform": rasterio.Affine(30, 0, -10, 0, -30, 10)}
    with rasterio.open(tmp_path / "a.tif", "w", count=1, dtype="float32", **grid) as raster:
        raster.write(np.array([[[4, 6, missing]]], "float32"))
    np.testing.assert_array_equal(
        read_covariate(tmp_path / "a.tif", read(SITE)).values, [[4, 6, np.nan]]
    )


def test_a_layer_without_names_does_not_take_its_settlement_for_them(read, tmp_path):
    """In a Shapefile, "settlement" could be "settlement_plate" cut to ten characters."""
    site = read(SITE)
    site.drop(columns="point").set_crs(27700, allow_override=True).to_file(tmp_path / "a.gpkg")
    readings = read_readings(tmp_path / "a.gpkg")
    assert readings["point"].tolist() == ["0 0", "0 0", "50 0", "50 0"]
    assert readings["settlement"].tolist() == [0, 100, 0, 80]


def test_a_later_survey_may_repeat_the_initial_levels(read, file):
    head = "point,x,y,day,initial level (m),level (m)\n"
    site = read(head + "A,0,0,5,4,3.99\nA,0,0,10,4,3.9\nB,50,0,5,5,4.99\nB,50,0,10,5,4.92\n")
    later = read_survey(file(head + "A,0,0,20,4,3.85\nB,50,0,20,5,4.88\n", "b.csv"), known=site)
    np.testing.assert_allclose(later["settlement"], [0.15, 0.12])
    assert later.attrs["warnings"] == []


@pytest.mark.parametrize("times", [("date", "2024-03-01", "2024-04-01"), ("day", 0, 30)])
def test_loads_with_a_column_for_each_of_the_plates_s1_and_s2(times, tmp_path):
    (tmp_path / "a.csv").write_text("{},S1,S2\n{},1,2\n{},3,4\n".format(*times))
    loads = read_loads(tmp_path / "a.csv")
    assert loads["point"].tolist() == ["S1", "S2", "S1", "S2"]
    assert loads["fill"].tolist() == [1, 2, 3, 4]
