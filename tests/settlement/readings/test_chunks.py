import sys
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from geosettle.errors import InputError
from geosettle.geostat.parallel.threads import workers
from geosettle.io.layout import Layout
from geosettle.io.places import Given
from geosettle.settlement.readings.chunks import chunks_of, open_wide
from geosettle.settlement.readings.recipe import open_log

COUNT = 700
DATES = pd.date_range("2020-01-03", periods=6, freq="12D")
SETTLEMENT = np.random.default_rng(0).normal(3, 2, (COUNT, 6)).round(1)
SETTLEMENT[[5, 450], [2, 3]] = np.nan
XY = np.random.default_rng(1).uniform(0, 900, (COUNT, 2)).round(2) + np.array([4321000, 3210000])
IDS = [f"{number:05}" for number in range(COUNT)]
EGMS = pd.DataFrame({"pid": IDS, "easting": XY[:, 0], "northing": XY[:, 1], "height": 2.5}).join(
    pd.DataFrame(-SETTLEMENT, columns=DATES.strftime("%Y%m%d")).iloc[:, ::-1]
)


def read_chunks(path, crs=None, layout=None, size=1000):
    opened = open_wide(path, open_log(path, layout))
    return opened and chunks_of(*opened, Given(crs), None, size)


def save(name, folder):
    path = folder / name
    layer = gpd.GeoDataFrame(EGMS, geometry=gpd.points_from_xy(*XY.T), crs=3035)
    if name == "plain.csv":
        EGMS.to_csv(path, index=False)
    elif name == "untidy.csv":
        lines = EGMS.to_csv(index=False, sep=";", decimal=",", na_rep="k.A.").splitlines()
        lines = ["Tile 4", *lines[:400], "", *lines[400:], "", "Exported by the service"]
        path.write_bytes("\r\n".join(lines).encode("utf-16"))
    elif name == "tile.zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("tile.csv", EGMS.to_csv(index=False, na_rep="-9999"))
            archive.writestr("tile.xml", "<tile/>")
    elif name == "a.parquet":
        pytest.importorskip("pyarrow")
        layer.to_parquet(path)
    else:
        layer.to_file(path)
    return path


@pytest.mark.parametrize("name", ["plain.csv", "untidy.csv", "tile.zip", "a.gpkg", "a.parquet"])
def test_chunks_add_up_to_the_file(name, tmp_path):
    chunks = read_chunks(save(name, tmp_path), size=200)
    ids, xy, values, _ = zip(*chunks, strict=True)
    assert max(map(len, ids)) < 250
    assert np.concatenate(ids).tolist() == IDS
    np.testing.assert_array_equal(np.vstack(xy), XY)
    np.testing.assert_array_equal(np.vstack(values), SETTLEMENT)
    np.testing.assert_array_equal(chunks.wide.times, DATES)
    assert (chunks.crs, chunks.unit) == (3035, "mm")
    assert chunks.stream.rows == pytest.approx(COUNT, rel=0.02)
    assert "Missing readings were left out: 2." in chunks.head.notes


@pytest.mark.parametrize("count", [40, COUNT])
def test_rows_of_totals_are_left_out_with_a_note(count, tmp_path):
    frame = EGMS.iloc[:count].copy()
    numbers = frame.iloc[:, 1:]
    frame.loc[count] = ["Average", *numbers.mean()]
    frame.loc[count + 1] = ["Total", *numbers.sum()]
    frame.to_csv(tmp_path / "a.csv", index=False)
    chunks = read_chunks(tmp_path / "a.csv", size=200)
    assert np.concatenate([chunk.ids for chunk in chunks]).tolist() == IDS[:count]
    (note,) = (note for note in chunks.head.notes if "footers" in note)
    assert f"rows {count + 2} and {count + 3} ('Average" in note


def test_a_bad_cell_far_down_is_named_by_its_row(tmp_path):
    frame = EGMS.astype({"20200103": object})
    frame.loc[600, "20200103"] = "1O5"
    frame.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match="row 602, column '20200103': '1O5'"):
        list(read_chunks(tmp_path / "a.csv", size=100))


def test_levels_are_reduced_and_other_forms_are_left_to_the_whole_reader(tmp_path):
    (tmp_path / "a.csv").write_text("point,x,y,0,10,20\nA,0,0,,2.5,2.4\n")
    chunks = read_chunks(tmp_path / "a.csv", crs="local", layout=Layout(values="level"))
    np.testing.assert_array_equal(next(iter(chunks)).values, [[np.nan, 0, 0.1]])
    (tmp_path / "a.csv").write_text("point,x,y,day,settlement\nA,0,0,0,1\n")
    assert read_chunks(tmp_path / "a.csv") is None


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_quoted_line_break_may_fall_between_two_workers_spans(end, tmp_path):
    text = EGMS.assign(**{"a\nremark": "on two\nlines"}).to_csv(index=False, lineterminator="\n")
    (tmp_path / "a.csv").write_bytes(text.replace("\n", end).encode())
    for size in (97, 200):
        ids, _, values, _ = zip(*read_chunks(tmp_path / "a.csv", size=size), strict=True)
        assert np.concatenate(ids).tolist() == IDS
        np.testing.assert_array_equal(np.vstack(values), SETTLEMENT)


@pytest.mark.skipif(sys.platform == "win32", reason="it moves a file that is open")
@pytest.mark.parametrize("shared", [True, False], ids=["shared disk", "no shared disk"])
def test_workers_are_sent_places_in_the_file_and_need_not_see_it(shared, tmp_path):
    path, sent = save("plain.csv", tmp_path), []
    chunks = read_chunks(path, size=100)

    def elsewhere(work, items):
        for item in items:
            sent.append(len(repr(item)))
            away = path if shared else path.rename(tmp_path / "away")
            found = work(item)
            away.rename(path)
            assert (found is not None) == shared
            yield found

    with workers(elsewhere):
        np.testing.assert_array_equal(np.vstack([chunk.values for chunk in chunks]), SETTLEMENT)
    assert len(sent) > 5 and max(sent) < 400


def test_an_inch_mark_is_no_quotation(tmp_path):
    lines = EGMS.assign(remark="rod").to_csv(index=False).splitlines()
    for row in (290, 430, 699):
        lines[row] = lines[row].replace("rod", '2" rod')
    (tmp_path / "a.csv").write_text("\n".join(lines))
    values = [chunk.values for chunk in read_chunks(tmp_path / "a.csv", size=150)]
    np.testing.assert_array_equal(np.vstack(values), SETTLEMENT)
