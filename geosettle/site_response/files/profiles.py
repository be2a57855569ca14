"""The table of a soil column: a row for each layer, and last the half-space."""

import math
import re
import unicodedata
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import constants

from geosettle._types import FloatArray
from geosettle.constants import METRES
from geosettle.errors import InputError
from geosettle.io.layout import Layout
from geosettle.io.tables import FilePath, Table, read_table
from geosettle.notices import gathered
from geosettle.site_response import CLAY, ROCK, SAND, Layer, Profile, Soil
from geosettle.site_response.column.columns import SOIL_FIELDS
from geosettle.site_response.column.profile import MAX_LAYERS, slices

_SPEEDS = {"m/s": 1.0, "m/sec": 1.0, "km/s": 1000.0, "ft/s": constants.foot, "fps": constants.foot}
_PCF = constants.pound / constants.foot**3
_DENSITIES = {"kg/m3": 1.0, "t/m3": 1e3, "mg/m3": 1e3, "g/cm3": 1e3, "g/cc": 1e3, "pcf": _PCF}
_DENSITIES |= {"kn/m3": 1000 / constants.g, "lb/ft3": _PCF, "kcf": 1000 * _PCF}
_SHARES = {"%": 0.01, "percent": 0.01, "-": 1.0}
# Above these, a number without a unit is more likely a percentage than a ratio.
_LARGEST_RATIO = {"reference_strain": 0.01, "min_damping": 0.1}
_ALIASES = {"min_damping": ("dmin", "damping", "damping_ratio"), "reference_strain": ("gamma_r",)}
_ALIASES |= {"curvature": ("alpha",)}
_FAMILIES = {"sand": SAND, "gravel": SAND, "clay": CLAY, "silt": CLAY, "rock": ROCK, "stone": ROCK}
_FAMILIES |= {"砂": SAND, "礫": SAND, "粘土": CLAY, "シルト": CLAY, "岩": ROCK}
_ENDLESS = re.compile(r"inf(init[ey])?|∞|half.?space|-{2,}", re.IGNORECASE)
_EXTRAS = ("vs_cv", "thickness_cv", "sublayers")
_USUAL_DENSITY = {"soil": 1900.0, "rock": 2200.0}


def read_profile(
    path: FilePath,
    *,
    water_table: float | None = None,
    k0: float = 0.5,
    layout: Layout | None = None,
) -> tuple[Profile, list[str]]:
    """The profile, and what was assumed in reading it.

    The columns are ``thickness``, ``vs``, ``density`` and ``soil``, and any optional ones.
    """
    table = read_table(path, layout=layout)
    if len(table) > MAX_LAYERS + 1:
        raise InputError(f"{table.source}: it has more than {MAX_LAYERS} layers. Merge some.")
    vs = table.in_units(table.require("vs", "shear_wave_velocity", "velocity", "vs0"), _SPEEDS)
    thickness, soils = _thicknesses(table), _soils(table)
    density = _densities(table, soils)
    extras = pd.DataFrame({name: _optional(table, name) for name in _EXTRAS})
    scattering, layers = float(np.nan_to_num(np.fmax.reduce(_optional(table, "scattering")))), []
    for row, values in enumerate(zip(thickness.tolist(), vs.tolist(), density, soils, strict=True)):
        try:
            layers.append(Layer(*values, **extras.iloc[row].dropna().to_dict()))
        except InputError as error:
            raise table.error(row, str(error)) from None
    try:
        profile = Profile(tuple(layers), water_table=water_table, k0=k0, scattering=scattering)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
    return profile, table_warnings(table)


def table_warnings(table: Table) -> list[str]:
    """What the user must hear of a small table, in which every row matters."""
    codes = ("left-out", "encoding", "sheet")
    dropped = [one for one in gathered(notes=table.notes) if one.code in codes]
    return [f"{table.source}: {text}" for text in dict.fromkeys([*dropped, *table.warnings])]


def _optional(table: Table, name: str) -> FloatArray:
    column = table.find(name, f"{name}_percent", *_ALIASES.get(name, ()))
    if column is None:
        return np.full(len(table), np.nan)
    if column.lower().endswith("percent"):
        return table.numbers(column, missing=True) / 100
    values = table.in_units(column, _SHARES, missing=True)
    if table.unit(column) is None and (large := values > _LARGEST_RATIO.get(name, math.inf)).any():
        cause = f"{values[large][0]:g} is too large for a ratio. For percent, write '{name} (%)'."
        raise table.error(int(large.argmax()), cause, column)
    return values


def _lengths(table: Table, column: str) -> FloatArray:
    """Metres, with NaN for the ways in which people write that a layer has no end."""
    endless = [bool(_ENDLESS.fullmatch(text)) for text in table.text(column, missing=True)]
    cells = table.frame[column].astype(object).mask(endless, "")
    finite = replace(table, frame=table.frame.assign(**{column: cells}))
    return finite.in_units(column, METRES, missing=True)


def _thicknesses(table: Table) -> FloatArray:
    if column := table.find("thickness", "layer_thickness", "h", "層厚"):
        thickness = _lengths(table, column)
    elif column := table.find("top", "depth_top", "top_depth", "from", "bottom", "base", "depth"):
        depths = _lengths(table, column)
        if depths[0] == 0:
            thickness = np.diff(depths, append=np.nan)
        elif column == table.find("top", "depth_top", "top_depth", "from"):
            raise table.error(0, "the first layer must start at a depth of 0.", column)
        else:
            thickness = np.diff(depths, prepend=0)
    else:
        raise table.lacks("column named 'thickness', 'top' or 'bottom'")
    cause = "only the last row, the half-space, may have no thickness."
    table.refuse(np.isnan(thickness[:-1]), cause, column)
    if np.nan_to_num(thickness[-1]) != 0:
        cause = "the last row must be the half-space, with this cell empty. Add a row for the rock."
        raise table.error(len(table) - 1, cause, column)
    return np.append(thickness[:-1], math.inf)


def _densities(table: Table, soils: list[Soil]) -> list[float]:
    column = table.find("density", "unit_weight", "rho", "gamma", "bulk_density", "密度")
    if column is None:
        text = "It has no density, so {soil:g} kg/m³ was taken for soil and {rock:g} for rock."
        table.warnings.append(text.format(**_USUAL_DENSITY))
        return [_USUAL_DENSITY["soil" if soil.reference_strain else "rock"] for soil in soils]
    values = table.in_units(column, _DENSITIES)
    if table.unit(column) is None:
        # The ground's weights in t/m³, kN/m³ and kg/m³ do not overlap.
        usual = np.median(values)
        values = values * _DENSITIES["t/m3" if usual < 5 else "kn/m3" if usual < 35 else "kg/m3"]
    return values.tolist()


def _soils(table: Table) -> list[Soil]:
    column = table.require("soil", "soil_type", "material", "type", "description", "土質")
    texts = table.text(column, missing=True)
    written = [" ".join(unicodedata.normalize("NFKC", text).split()).rstrip(".") for text in texts]
    written[-1] = written[-1] or "rock"
    table.refuse(np.array(written) == "", "the soil's name is missing.", column)
    keys = pd.Series(written).str.casefold()
    curves = pd.DataFrame({field: _optional(table, field) for field in SOIL_FIELDS})
    stated = curves.groupby(keys).transform("first")
    if len(clashes := np.argwhere(curves.notna() & (curves != stated))):
        row, place = clashes[0]
        other = f"{written[row]!r} has another {SOIL_FIELDS[place]} above."
        raise table.error(row, f"{other} Give each set of curves its own name.")
    soils = {}
    for row, key in keys.drop_duplicates().items():
        own = stated.loc[row].dropna().to_dict()
        try:
            soils[key] = _soil(written[row], own, table, only_below=row == len(keys) - 1)
        except InputError as error:
            raise table.error(row, str(error)) from None
    return [soils[key] for key in keys]


def _soil(name: str, stated: dict[str, Any], table: Table, *, only_below: bool) -> Soil:
    # The noun comes last in "silty sand", and first in "sand with silt".
    noun = re.split(r"\bwith\b|[,;(]", name.casefold())[0]
    words = re.findall("|".join(_FAMILIES), noun)
    if words:
        if words[-1] in ("gravel", "silt", "礫", "シルト") and "reference_strain" not in stated:
            family = _FAMILIES[words[-1]].name
            table.warnings.append(f"{name!r} starts from the curves of {family}.")
        return replace(_FAMILIES[words[-1]], name=name, **stated)
    if only_below:
        return replace(ROCK, name=name, **stated)
    if "min_damping" not in stated:
        raise InputError(
            f"there are no curves for {name!r}. Put sand, clay or rock in its name, or give its "
            "'min_damping (%)' and, unless it is linear, its 'reference_strain (%)'."
        )
    return Soil(name, **stated)


def profile_frame(profile: Profile) -> pd.DataFrame:
    """The table that `read_profile` reads as this profile."""
    rows = []
    for top, layer in zip(profile.tops, profile.layers, strict=True):
        soil = layer.soil
        rows.append(
            {
                "top (m)": top,
                "thickness (m)": layer.thickness if layer.thickness < math.inf else np.nan,
                "vs (m/s)": layer.vs,
                "density (kg/m3)": layer.density,
                "soil": soil.name,
                "reference_strain (%)": 100 * (soil.reference_strain or np.nan),
                "curvature": soil.curvature if soil.reference_strain else np.nan,
                "stress_exponent": soil.stress_exponent,
                "min_damping (%)": 100 * soil.min_damping,
                "sublayers": slices(layer),
            }
        )
    if profile.scattering:
        rows[-1]["scattering"] = profile.scattering
    return pd.DataFrame(rows)
