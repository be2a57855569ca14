"""The usual names of columns, and the units in their headers."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import NamedTuple


def words(text: str) -> tuple[str, ...]:
    """A list of names, written with spaces between them."""
    return tuple(text.split())


# In each list an earlier name wins over a later one. Case, accents and punctuation do not count.
POINT = words(
    """point point_id point_name point_no point_number pid marker marker_id mark benchmark bm
    station station_id station_name instrument instrument_id sensor sensor_id gauge gauge_id
    monitoring_point pt pt_id pt_no pnt loca_id location_id punkt punktnummer punkt_nr messpunkt
    pegel repère punto ponto punt 測点 測点名 測点番号 点名 観測点 地点 测点 测点编号 点号 측점
    계측점 name id code label location site no nr number"""
)
EASTING = words("easting eastings east rechtswert ostwert este 东坐标")
NORTHING = words("northing northings north hochwert nordwert norte 北坐标")
LONGITUDE = words("longitude lon long lng longitud längengrad 経度 经度 경도")
LATITUDE = words("latitude lat latitud breitengrad 緯度 纬度 위도")
_AXIS = """{0} {0}_coord {0}_coordinate coord_{0} coordinate_{0} point_{0} {0}_pos pos_{0} utm_{0}
    {0}_utm local_{0} {0}_local {0}_koordinate {0}座標 {0}坐标 {0}좌표"""
X, Y, E, N = (words(_AXIS.format(letter)) for letter in "xyen")
WKT = words("wkt geometry geom wkt_geom the_geom shape")
DATE = words(
    """date datetime timestamp survey_date reading_date measurement_date observation_date obs_date
    date_of_survey date_of_reading date_measured date_read surveyed measured_on datum messdatum
    fecha data dato päivämäärä pvm tarih tanggal ngày дата 日付 年月日 測定日 観測日 計測日 日時
    日期 观测日期 날짜 일자 계측일 측정일"""
)
DAY = words(
    """day days day_no day_number elapsed_days days_elapsed elapsed elapsed_time tag tage jour
    jours día días dag dagen 経過日数 日数 天数 累计天数 경과일 경과일수"""
)
TIME = words(
    "time t epoch decimal_year when zeit temps tiempo 時間 时间 week weeks month months year years"
)
CLOCK = words("time time_of_day clock uhrzeit zeit heure hora 時刻 時間 时间")
DISPLACEMENT = words(
    """vertical_displacement displacement displaceme disp displ vertical_movement movement
    deformation deformatio los_displacement los dz dh delta_z delta_h height_change level_change
    elevation_change heave uplift verschiebung déplacement desplazamiento 変位 変位量 位移 변위"""
)
HEIGHT = words("level elevation elev height z höhe niveau altitude cota quota hoogte 標高 高程")
VALUE = words("value reading measurement measured observed s wert messwert valeur valor")
UNIT = words("unit units einheit unité 単位 单位 단위")

_SPELLINGS = {
    "mm": "mm millimetre millimetres millimeter millimeters 毫米 мм",
    "cm": "cm centimetre centimetres centimeter centimeters 厘米 см",
    "m": "m metre metres meter meters mod maod masl mrl mahd mnap mnn mpd mcd 米 м",
    "in": "in inch inches",
    "ft": "ft foot feet usft",
    "day": "d day days tag tage jour jours día días dagen 日 天 일",
    "week": "week weeks wk wks woche wochen semaine semaines semana semanas weken 週 周",
    "month": "month months mo mth mths monat monate mois mes meses mesi maand maanden ヶ月 个月",
    "year": "year years yr yrs jahr jahre an ans année années año años anni jaar",
    "hour": "h hr hrs hour hours",
    "min": "min minute minutes",
    "s": "s sec second seconds",
    "deg": "deg degree degrees dd °",
}
_UNITS = {word: unit for unit, text in _SPELLINGS.items() for word in text.split()}
_OTHER_UNITS = re.compile(
    r"(mm|cm|m|km|ft|l|kg|g|t|kn|mn)[23]?/(s|sec|d|day|a|y|yr|year|h|min|m|cm)\^?[23]?"
    r"|[km]?pa|gal|g|%|hz|m[23]|km|[ymd]{1,4}[-./]?[ymd]{1,3}[-./]?[ymd]{1,4}( hh:mm(:ss)?)?"
)
_BRACKETS = re.compile(r"[(\[{【]([^(\[{【]*?)[)\]}】]")
_SUFFIX = re.compile(r"(.*?\w)(?:\s+in\s+|[\s_,/.-]+)([^\s_,]+)")


class Header(NamedTuple):
    """A header's `key` as a whole, its `stem` without the unit, and that unit."""

    key: str
    stem: str
    unit: str | None


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    """A name without case, accents, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text).casefold())


def loose(name: str) -> str:
    """A point's name without its case, its punctuation and its leading zeros."""
    name = unicodedata.normalize("NFKC", name).casefold()
    name = re.sub(r"(?<!\d)[\s_.-]+|[\s_.-]+(?!\d)", "", name)
    return re.sub(r"(?<![\d.])0+(?=\d)", "", name)


def unit_name(text: str) -> str | None:
    """The short name of the unit that `text` spells, or None if it is no unit.

    >>> unit_name("[Millimetres]"), unit_name("m/s²"), unit_name("P1")
    ('mm', 'm/s2', None)
    """
    text = unicodedata.normalize("NFKC", text).lower().strip("()[]{} .")
    return _UNITS.get(text) or (text if _OTHER_UNITS.fullmatch(text) else None)


@lru_cache(maxsize=4096)
def parse_header(text: str) -> Header:
    """Split a header into its name and its unit.

    >>> parse_header("Level [MM]")[1:], parse_header("level_cm")[1:]
    (('level', 'mm'), ('level', 'cm'))
    """
    text = unicodedata.normalize("NFKC", text[:200]).strip()
    if notes := _BRACKETS.findall(text):
        parts = [*notes, *(re.split(r"[\s,;]", note.strip())[0] for note in notes)]
        units = [unit for part in parts if (unit := unit_name(part))]
        stem = _BRACKETS.sub("", text)
        return Header(key(text), key(stem), units[0] if units else notes[-1].strip().lower())
    if (match := _SUFFIX.fullmatch(text)) and (unit := unit_name(match[2])):
        return Header(key(text), key(match[1]), unit)
    return Header(key(text), key(text), text.lower() if text.lower() in ("mm", "cm") else None)


def is_one_of(header: str, names: tuple[str, ...]) -> bool:
    """Whether a header, with or without its unit, is one of `names`."""
    return not keys(names).isdisjoint(parse_header(header)[:2])


@lru_cache(maxsize=256)
def keys(names: tuple[str, ...]) -> frozenset[str]:
    """The keys of some names."""
    return frozenset(map(key, names))


COORDINATES = EASTING + NORTHING + LONGITUDE + LATITUDE + X + Y + E + N
_USUAL = POINT + COORDINATES + WKT + DATE + DAY + TIME + DISPLACEMENT + HEIGHT
_KNOWN = ContextVar("known", default=_USUAL)


def plain(text: str) -> str:
    """The words of a header in lower case, without accents, and with only spaces between them.

    >>> plain("TotalSetzung_Höhe [mm]")
    'total setzung hohe mm'
    """
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text[:200])
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text).casefold())
    return re.sub(r"[\W_]+", " ", unicodedata.normalize("NFC", text)).strip()


def speaks_of_dates(header: str) -> bool:
    """Whether a header has a word for a date among others, as ``Date of levelling`` has."""
    pattern = r"\b(date|fecha|data|dato)\b|datum\b|дата|日付|日期|年月|일자|날짜"
    return re.search(pattern, plain(header)) is not None


def is_known(text: str) -> bool:
    """Whether a text is a usual header, which helps to find a file's header and encoding."""
    return is_one_of(text, _KNOWN.get())


@contextmanager
def knowing(more: tuple[str, ...]) -> Iterator[None]:
    """Count a subject's own names among the usual headers while its file is read."""
    token = _KNOWN.set(_USUAL + more)
    try:
        yield
    finally:
        _KNOWN.reset(token)
