import datetime as dt
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geosettle.dates import parse_when
from geosettle.errors import InputError
from geosettle.io.cells import limits
from geosettle.io.layout import Layout
from geosettle.io.tables import read_table, text_tables, write_csv


def table(content, **layout):
    data = content if isinstance(content, bytes) else content.encode()
    return text_tables(data, "a.csv", Layout(**layout))[0]


def column(*cells, header="v", **layout):
    return table(f"id\t{header}\n" + "".join(f"A\t{cell}\n" for cell in cells), **layout)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Süd"),
        ("cp1252", "Pré N°2"),
        ("cp850", "Süd"),
        ("cp932", "沈下板１"),
        ("cp932", "北側"),
        ("euc_jp", "プレート"),
        ("gbk", "路基中心"),
        ("gbk", "北侧"),
        ("cp949", "중앙부"),
        ("cp950", "沉陷觀測點"),
        ("cp1251", "Марка"),
        ("utf-32", "Süd"),
    ],
)
def test_code_pages(encoding, name):
    assert table(f"point,x\n{name},1\nB,2\n".encode(encoding)).text("point")[0] == name


def test_bytes_that_are_both_chinese_and_korean_get_a_warning():
    assert "--encoding" in table("point,x\n北侧,1\n".encode("gbk")).warnings[0]


def test_a_stated_encoding_wins():
    assert table("point,x\nŁódź,1\n".encode("cp1250"), encoding="cp1250").text("point")[0] == "Łódź"


def test_columns_are_found_with_their_units_and_rows_keep_their_numbers():
    found = table("Profile 3\n\nThickness [m],Vs (m/s),Soil\n2,120,clay\n\n5,x,sand\n")
    assert found.require("depth", "thickness") == "Thickness [m]"
    assert found.unit(found.require("vs")) == "m/s"
    with pytest.raises(InputError, match=r"a.csv, row 6, column 'Vs \(m/s\)': 'x' is not a number"):
        found.numbers("Vs (m/s)")


def test_a_file_without_a_header_keeps_its_first_row():
    found = table("0.00 1e-3\n0.01 -2e-3\n")
    assert found.numbers(found.columns[1]).tolist() == [1e-3, -2e-3]


def test_comments_and_repeated_headers_are_left_out_and_noted():
    found = table("point,x\nA,1\n# second page\npoint,x\n#2,2\n")
    assert found.text("point").tolist() == ["A", "#2"]
    assert "rows 3 and 4" in found.notes[0]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "1,250", "1.234,5"], [1.5, 1.25, 1234.5]),
        (["1,234.5", "1,250"], [1234.5, 1250]),
        (["1 234,5", "−2", "１２"], [1234.5, -2, 12]),
        (["1.250", "2.500"], [1.25, 2.5]),
        (["12 mm", "+3"], [12, 3]),
        (["35°30'00\"S", "1"], [-35.5, 1]),
    ],
)
def test_numbers_as_typed(cells, values):
    assert column(*cells).numbers("v").tolist() == values


def test_an_ambiguous_number_needs_its_flag():
    with pytest.raises(InputError, match=r"row 2.*1.25 or 1250.*--decimal"):
        column("1,250", "2,500").numbers("v")
    assert column("1,250", decimal="comma").numbers("v") == [1.25]


def test_sentinels_are_missing_only_where_values_may_be():
    assert column(-999, 1).numbers("v")[0] == -999
    assert np.isnan(column(-999, 1).numbers("v", missing=True)[0])


def test_ambiguous_dates_need_their_flag():
    with pytest.raises(InputError, match=r"row 2.*2024-02-01 or 2024-01-02.*--date-order"):
        column("01/02/2024", "03/04/2024").times("v")
    assert column("01/02/2024", date_order="mdy").times("v")[0] == np.datetime64("2024-01-02")
    with pytest.raises(InputError, match=r"row 3.*day first"):
        column("13/02/2024", "02/14/2024").times("v")


@pytest.mark.parametrize(
    ("header", "cells", "last"),
    [
        ("date", ["45352.5"], np.datetime64("2024-03-01T12:00")),
        ("date", ["2024-03-01 2:30 PM"], np.datetime64("2024-03-01T14:30")),
        ("date", ["2024-03-01T09:00+09:00", "2024-03-02T00:00Z"], np.datetime64("2024-03-02T09")),
        ("date", ["令和6年3月1日"], np.datetime64("2024-03-01")),
        ("year", ["2023.5"], np.datetime64("2023-07-02T12:00")),
        ("day", ["45352"], 45352),
        ("time (weeks)", ["2"], 14),
    ],
)
def test_times_as_typed(header, cells, last):
    assert column(*cells, header=header).times(header)[-1] == last


@given(
    st.dates(dt.date(1970, 1, 1), dt.date(2060, 1, 1)),
    st.sampled_from(["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d %b %Y", "%A, %B %d, %Y"]),
)
def test_when_reads_what_strftime_writes(date, style):
    assert parse_when(date.strftime(style)) == pd.Timestamp(date)


@pytest.mark.parametrize("text", ["01/02/2024", "2024-02-30", "nan", "soon", "", "9999-01-01"])
def test_when_refuses(text):
    with pytest.raises(InputError):
        parse_when(text)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a,b\n", "no rows of data"),
        (b'a,b\nA,1\n"B,2\nC,3\n', "row 3: a quotation mark"),
        (b'a,b,c\nA,1,1\n"B,2,2\nC,3,3\n"D,4,4\n', "row 3: a quotation mark"),
        (b"a,b\nA,1\nB,2,5\n", "row 3: it has more cells"),
        (b"a,b\nA,1\nB\0,2\n", "row 3: the file is damaged"),
        ("a,b\nSüd,1\nSüd,2\n".encode() + b"\xff,3\n", "row 4: not utf-8"),
        (bytes(range(256)), "not a text table"),
    ],
)
def test_damage_is_named(content, message):
    with pytest.raises(InputError, match=message):
        table(content)


@pytest.mark.parametrize("name", ["a.xlsx", "a.gpkg", "a.shp", "a.geojson", "a.zip", "a.xls"])
def test_damaged_files_are_bad_input(name, tmp_path):
    start = {"xlsx": b"PK\x03\x04", "zip": b"PK\x03\x04", "xls": b"\xd0\xcf\x11\xe0"}
    (tmp_path / name).write_bytes(start.get(name[2:], b"") + b"\1broken" * 20)
    with pytest.raises(InputError, match=name):
        read_table(tmp_path / name)


def test_limits(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="limit of 20,000"):
        table("a,b\n1,2" + "," * 30_000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "a,b\n" + "1,2\n" * 1000)
    assert len(read_table(tmp_path / "a.zip")) == 1000
    monkeypatch.setattr(limits, "TEXT_BYTES", 1000)
    with pytest.raises(InputError, match="4,004 bytes is more than the limit"):
        read_table(tmp_path / "a.zip")


def test_a_stray_cell_far_away_is_refused_before_it_fills_the_memory(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active["A1"], book.active["ZZ100000"] = "point", 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="column ZZ and row 100000: 70,200,000 cells"):
        read_table(tmp_path / "a.xlsx")


def test_written_text_is_no_formula_and_reads_back(tmp_path):
    plates = ["=1+1", "-A", "@B", "+C", "<script>", "Süd"]
    write_csv(tmp_path / "a.csv", pd.DataFrame({"point": plates, "=x": -1.5}))
    lines = (tmp_path / "a.csv").read_text(encoding="utf-8-sig").splitlines()
    assert lines[:3] == ["point,'=x", "'=1+1,-1.5", "'-A,-1.5"]
    assert not any(line.startswith(tuple("=+-@")) for line in lines)
    assert read_table(tmp_path / "a.csv").text("point").tolist() == plates
