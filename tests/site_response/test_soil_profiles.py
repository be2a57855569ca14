import math
from dataclasses import replace

import pytest

from geosettle.errors import InputError
from geosettle.io.tables import write_csv
from geosettle.site_response import CLAY, ROCK, SAND, Soil
from geosettle.site_response.files.profiles import profile_frame, read_profile

HEAD = "thickness,vs,density,soil"


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "p.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return read_profile(tmp_path / "p.csv")

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        f"{HEAD}|5,200,1800,sand|10,300,1900,clay|,800,2200,rock",
        f"{HEAD}|5,200,1.8,Sand|10,300,1.9,Clay|inf,800,2.2,",
        f"{HEAD}|5,200,1800,silty sand|10,300,1900,clay with sand|half-space,800,2200,granite",
        "Soil;Top (m);Vs (km/s);Unit weight|sand;0;0,2;17,65|clay;5;0,3;18,63|rock;15;0,8;21,57",
        "Depth,Vs,Density (g/cm³),Material|5,200,1.8,砂|15,300,1.9,粘土|-----,800,2.2,sandstone",
        "thickness (ft),vs (ft/s),unit weight (pcf),soil|16.404,656.2,112.4,sand"
        "|32.808,984.3,118.6,clay|0,2624.7,137.3,rock",
    ],
)
def test_one_column_however_it_is_written(read, text):
    profile, warnings = read(text)
    expected = [(5, 200, 1800, SAND), (10, 300, 1900, CLAY), (math.inf, 800, 2200, ROCK)]
    for layer, (*numbers, soil) in zip(profile.layers, expected, strict=True):
        assert [layer.thickness, layer.vs, layer.density] == pytest.approx(numbers, rel=1e-3)
        assert replace(layer.soil, name=soil.name) == soil
    assert not warnings


def test_own_curves_serve_every_layer_of_that_soil_and_survive_a_round_trip(read, tmp_path):
    profile = read(
        f"{HEAD},reference strain (%),min_damping (%),vs_cv"
        "|2,80,1200,peat,,,0|5,200,1800,=fill,,3,|3,90,1200,Peat,1,2,|,800,2200,rock,,,"
    )[0]
    assert profile.layers[0].soil == Soil("peat", min_damping=0.02, reference_strain=0.01)
    assert profile.layers[1].soil == Soil("=fill", min_damping=0.03)
    assert [layer.vs_cv for layer in profile.layers] == [0, None, None, None]
    write_csv(tmp_path / "again.csv", profile_frame(profile))
    again = read_profile(tmp_path / "again.csv")[0]
    assert again.soils == profile.soils
    assert list(again.tops) == [0, 2, 7, 10]


def test_what_is_assumed_is_told(read):
    warnings = " ".join(read("thickness,vs,soil|5,200,silt|,800,rock")[1])
    assert "no density" in warnings
    assert "curves of clay" in warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEAD}|5,200,1800,sand|10,800,2200,rock", "row 3.*must be the half-space"),
        (f"{HEAD}|,200,1800,sand|5,300,1900,clay|,800,2200,rock", "row 2.*only the last row"),
        (f"{HEAD}|-5,200,1800,sand|,800,2200,rock", "row 2: thickness is -5"),
        (f"{HEAD}|5,200,1800,sand|5,,1800,sand|,800,2200,rock", "row 3, column 'vs'"),
        (f"{HEAD}|5,200,1800,peat|,800,2200,rock", "row 2: there are no curves for 'peat'"),
        (f"{HEAD},reference_strain|5,200,1800,sand,0.04|,800,2200,rock,", "For percent"),
        (f"{HEAD},curvature|5,99,999,sand,1|5,99,999,sand,0.8|,800,2200,rock,", "row 3.*own name"),
        ("thickness,vs (mph),soil|5,200,sand|,800,rock", "is in 'mph'"),
        ("thickness,vp,soil|5,200,sand|,800,rock", "no column named 'vs'"),
    ],
)
def test_a_mistake_is_named_with_its_row(read, text, message):
    with pytest.raises(InputError, match=f"p.csv.*{message}"):
        read(text)
