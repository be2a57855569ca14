"""Which form each of some files' tables is in, and which of them hold the readings."""

import re
from collections import Counter
from contextlib import nullcontext, suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

from geosettle.constants import METRES
from geosettle.dates import spell, split_date
from geosettle.errors import InputError
from geosettle.io import bundles
from geosettle.io.bundles import Source
from geosettle.io.cells import names
from geosettle.io.cells.numbers import CellError
from geosettle.io.cells.table import Table
from geosettle.io.cells.times import parse_dates
from geosettle.io.layout import Layout
from geosettle.io.places import Given, coordinate_columns
from geosettle.io.tables import ProseError, file_format, split_layer, which_layer
from geosettle.notices import Level, Notice
from geosettle.settlement.readings import recipe
from geosettle.settlement.readings.forms import ags, by_date, by_plate, long, presets
from geosettle.settlement.readings.forms.judging import Attempt, best_attempt, compare_signs
from geosettle.settlement.readings.forms.records import RawReadings, combine, list_names
from geosettle.settlement.readings.insar import products, sight
from geosettle.settlement.readings.insar.own_formats import Item, items_of, read_own_format
from geosettle.settlement.readings.loads import holds_fill, with_fill
from geosettle.settlement.readings.roles import columns as roles
from geosettle.settlement.readings.roles import sheets, words
from geosettle.settlement.readings.roles.scoring import Contender, likeliest

_PLATE_CAPTION = re.compile(r"^(\D+?)[\s:_]+([^\W\d_]{1,4}[-.]?\d[\w.-]*)$")
# A cover sheet may state a few limits, which are no block of readings.
_FEW = 4
FORMS = {
    "long": "a row a reading",
    "by date": "a column a date",
    "by plate": "a column a plate",
    "survey": "a row a plate, at one time",
}


def forms_of(table: Table) -> list[str | None]:
    """The `FORMS` in which a table's header allows it to be read. The likeliest, or None, leads."""
    open_to_others = table.layout.settlement_column is None
    table = long.with_heights(table.aside())
    when, stated = roles.time_column(table, ask=False), table.layout.settlement_column
    point = roles.point_column(table, when, ask=False)
    repeats = point is not None and table.frame[point].duplicated().any()
    headers = by_date.time_headers(table)
    timed = {column for group in headers.values() for column in group}
    groups = by_plate.plate_groups(table, when) if when and not _is_placed(table) else {}
    groups = {label: group for label, group in groups.items() if len(set(group.values())) > 1}
    plated = {column for group in groups.values() for column in group}
    if stated is None:
        candidates = roles.value_candidates(table, [when, point, *timed, *plated])
        value = likeliest(table, "value", candidates)
    elif _labels(stated, [*headers, *groups]):
        value = None
    else:
        value = table.choose(stated, ())
    times = max(map(len, headers.values()), default=0)
    dated = any(isinstance(time, str) for group in headers.values() for time in group.values())
    across = dated and (point or "date" not in roles.cell_kinds(table, when or table.columns[0]))
    form: str | None
    if groups and not repeats and not across and (value is None or len(value) == 1):
        form = "by plate"
    elif when and value and (times < 3 or repeats or not point or stated):
        form = "long"
    elif times > 1 or (times and (dated or not value)):
        form = "by date"
    else:
        form = "survey" if value else None
    if repeats or not open_to_others:
        return [form]
    rivals = {
        "long": form == "by plate",
        "by plate": when and not point and by_plate.plate_groups(table, when),
        "by date": times > 1,
    }
    return [form, *(name for name, allowed in rivals.items() if allowed and name != form)]


def _labels(stated: str, labels: list[str]) -> bool:
    return any(names.key(stated) in names.parse_header(label)[:2] for label in labels)


def _is_placed(table: Table) -> bool:
    return bool(table.geometry is not None or coordinate_columns(table) or table.find(*names.WKT))


def read_records(
    source: Source, crs: Given, log: Table, time: Any = None
) -> tuple[RawReadings, list[Table], Table]:
    """The readings in all the sheets of some files, their tables of positions, and where to note.

    `time` serves for a survey that states none.
    """
    tables, wanted = _tables(source, log)
    labels = dict.fromkeys(sheets.label_of(table, tables[:200]) for table in tables)
    log.took("sheet", None, "not settled", "--layer", labels)
    if ags.has_monitoring(tables):
        chosen, positions = ags.monitoring(tables)
        log.roles["sheet"] |= {"chosen": "MOND", "why": "it is AGS4's group of readings"}
        parts = {table: long.read_long(table, crs) for table in chosen}
        compare_signs({table.name: part for table, part in parts.items()}, log)
        records = combine(list(parts.values()), log)
        return records, positions, replace(chosen[0], source=log.source, name="MOND")
    possible: dict[Table, list[str | None]] = {table: [None] for table in tables}
    for table in wanted:
        # Among several sheets, a flag may name a column that this one lacks.
        with suppress(InputError) if wanted[1:] else nullcontext():
            possible[table] = forms_of(table)
    forms = {table: own[0] for table, own in possible.items()}
    times = _survey_times([table for table in tables if forms[table] == "survey"])
    chosen = [t for t in tables if forms[t] and (forms[t] != "survey" or t in times)]
    # A column under an unknown word counts only where no sound sheet says what it holds.
    if not any(map(_says_what_it_holds, chosen)):
        chosen += [t for t in wanted if not forms[t] and _has_one_length(t)]
    if not chosen:  # reading the likeliest table says what it lacks
        likelihood = {t: (forms[t] is not None, not _lists_points(t), t.frame.size) for t in wanted}
        chosen = [max(wanted, key=likelihood.__getitem__)]
    usual = Counter(tuple(table.columns) for table in chosen).most_common(1)[0][0]
    scores = {table: sheets.by_name(table, tuple(table.columns) == usual) for table in chosen}
    if sound := [table for table in chosen if not scores[table].faults]:
        chosen = sound
    elif any(not forms[t] and not _lists_points(t) and _count_numbers(t) > _FEW for t in wanted):
        said = f"{chosen[0].name!r} was read, though it {scores[chosen[0]].faults[0]}."
        log.warn(said, "left-out", option="--layer")
    if len(chosen) > 1 and chosen[0].typed and len({table.file for table in chosen}) == 1:
        if not (named := [table for table in chosen if table.name.lower() == "readings"]):
            raise which_layer(bundles.listed(source)[0], chosen)
        chosen = named
    if time is not None and len(chosen) == 1:
        times = {chosen[0]: time}
    log.roles["columns"] = {"candidates": chosen[0].columns}
    plates = _plate_names(chosen)
    together = long.judge_together({table: times[table] for table in chosen if table in times})
    attempts = {}
    for table in chosen:
        read = partial(_read, crs=crs, plate=plates[table], time=times.get(table))
        read = partial(read, chosen=together.get(table))
        attempts[table] = best_attempt(table, possible[table], read)
    parts = _kept(attempts, scores, log)
    chosen = list(parts)
    others = [table for table in tables if table not in parts]
    beside = [t for t in others if holds_fill(t) and not sheets.holds_settlement(t)]
    records, filled = with_fill(combine(list(parts.values()), log), chosen, beside, log)
    positions = [t for t in others if forms[t] in (None, "survey") and _lists_points(t)]
    unread = [t for t in others if t in wanted and t not in positions and t not in filled]
    _account(chosen, unread, scores, log)
    why = "the others hold no readings" if others else "there is no other"
    log.roles["sheet"]["why"] = "stated" if log.layout.layer else why
    first = replace(chosen[0], source=log.source) if len(chosen) > 1 else chosen[0]
    return records, positions, first


def _kept(
    attempts: dict[Table, Attempt], scores: dict[Table, Contender], log: Table
) -> dict[Table, RawReadings]:
    """The readings that belong together, whose notes then join the log."""
    parts = {table: one.records for table, one in attempts.items() if one.records}
    for table, one in attempts.items():
        if one.error:
            # A working sheet beside a sound record need not be readable, nor one of no form.
            beside = any(t.file == table.file and p.kind == "settlement" for t, p in parts.items())
            odd = all(table.columns != other.columns for other in parts)
            spare = beside or (parts and forms_of(table)[0] is None)
            if not (spare and odd) or sheets.holds_settlement(table) or table.is_listed(table.name):
                log.adopt(one.table)
                raise one.error
            scores[table].add(-8, f"cannot be read ({one.error})")
    if len(parts) > 1:
        placed = {table: attempts[table].placed for table in parts}
        parts = {table: parts[table] for table in sheets.pool(parts, scores, placed, log.source)}
        several = {t.name: part for t, part in parts.items() if part.frame["point"].nunique() > 1}
        compare_signs(several, log)
    for table in parts:
        log.adopt(attempts[table].table)
    return parts


def _account(
    chosen: list[Table], unread: list[Table], scores: dict[Table, Contender], log: Table
) -> None:
    """Say which tables were read, and warn of those with numbers that were not."""
    faults = {table: f", which {one.faults[0]}" for table, one in scores.items() if one.faults}
    passed: dict[Level, dict[str, str]] = {}
    for table in unread:
        numeric = table in scores or _count_numbers(table) > _FEW
        level: Level = "warning" if numeric and not chosen[0].typed else "note"
        passed.setdefault(level, {}).setdefault(table.name, faults.get(table, ""))
    for level, reasons in passed.items():
        listed = "; ".join([f"{name!r}{why}" for name, why in reasons.items()][:8])
        log.tell(Notice("left-out", level, f"{log.source}: no readings were taken from {listed}."))
    read = list_names([table.name for table in chosen])
    if len(chosen) > 1:
        log.note(f"Readings are from {read}.")
    log.roles["sheet"]["chosen"] = read if chosen[1:] else chosen[0].name


def _count_numbers(table: Table) -> int:
    return sum(roles.cell_kinds(table, column).count("number") for column in table.columns[:20])


def _tables(source: Source, log: Table) -> tuple[list[Table], list[Table]]:
    """Every table of the files, and those that `--layer` leaves to hold the readings."""
    layer = log.layout.layer or log.earlier.get("flags", {}).get("layer")
    files = items_of(source)
    if isinstance(files[0], tuple) and not files[1:]:
        return (tables := _read_all(files, replace(log.layout, layer=layer), log)), tables
    # The other sheets and files may still hold the positions, but a layer is read by itself.
    several = len(files) > 1 or file_format(split_layer(str(files[0]))[0]) == "workbook"
    tables = _read_all(files, replace(log.layout, layer=None) if several else log.layout, log)
    named = [table for table in tables if layer and _is_called(table, layer)]
    if several and log.layout.layer and not named:
        if len(files) > 1:
            listed = list_names([table.name for table in tables])
            raise log.problem(f"no sheet or file is called {layer!r}, among {listed}.")
        tables = _read_all(files, log.layout, log)  # it is hidden, or not there
    return tables, named or tables


def _is_called(table: Table, layer: str) -> bool:
    if layer.startswith(sheets.EXCEPT):
        return not _is_called(table, layer.removeprefix(sheets.EXCEPT))
    sheet = re.search(r"sheet '(.*)'$", table.source)
    file = table.source.rpartition(", ")[2]
    called = [table.name, table.file, file, sheet[1] if sheet else ""]
    called.append(f"{table.file}/{table.name}" if "/" in layer else "")
    wanted = layer.strip().casefold()
    called = [name.casefold() for name in called if name]
    return any(name.strip() == wanted or fnmatchcase(name, wanted) for name in called)


def _read_all(files: list[Item], layout: Layout, log: Table) -> list[Table]:
    """The tables of some files, made ready to read and writing their notes to `log`."""
    tables, prose = [], []
    for file in files:
        path = file[0] if isinstance(file, tuple) else file
        try:
            own = read_own_format(file, layout) or recipe.read_as_before(path, layout, log)
        except ProseError as error:
            prose.append(error)
            log.note(f"Left out: {error}", "left-out")
            continue
        tables += [replace(t, file=bundles.stem_of(path) if files[1:] else "") for t in own]
    if not tables:
        raise prose[0]
    order = _shared_order(tables) if len(tables) > 1 else None
    earlier = {"date order": order, **{k: v for k, v in log.earlier.items() if v is not None}}
    for table in tables:
        log.adopt(table)
    listed = log.listed.union(*map(_placed_names, tables if tables[1:] else ()))
    tables = [replace(table.logging_to(log), earlier=earlier, listed=listed) for table in tables]
    tables = [sight.incidence_for(recipe.inherit(table), 0, 1) for table in tables]
    return [presets.upward(products.prepare(presets.zbase(table))) for table in tables]


def _placed_names(table: Table) -> set[str]:
    """The plates that a table gives a position, loosely spelled."""
    table = replace(table.aside(), layout=Layout())
    if not _lists_points(table):
        return set()
    column = str(roles.point_column(table, ask=False))
    return set(map(names.loose, set(table.text(column, missing=True)) - {""}))


def _says_what_it_holds(table: Table) -> bool:
    texts = [table.name, *table.title_cells, *table.columns[:60]]
    sound = not sheets.by_name(table, typical=True).faults
    return sound and any(words.tags(text) & words.KINDS for text in texts)


def _has_one_length(table: Table) -> bool:
    """Whether a table has times, and one column of lengths against which nothing speaks."""
    with suppress(InputError):
        if when := roles.time_column(table := table.aside(), ask=False):
            sound = [one.name for one in roles.value_candidates(table, [when]) if not one.faults]
            return sum(roles.stated_unit(table, column) in METRES for column in sound) == 1
    return False


def _shared_order(tables: list[Table]) -> str | None:
    """The order of day and month that all the tables' dates show together."""
    texts = {text for table in tables[:200] for text in table.columns[:200]}
    for table in tables[:200]:
        corner = table.frame.iloc[:60, :6].to_numpy().ravel()
        texts |= {cell for cell in corner if type(cell) is str}
    try:
        shaped = sorted(text for text in texts if re.match(r"\d\d?[-/.]\d\d?[-/.]\d", text))
        return parse_dates([text for text in shaped if spell(text)], None)[1]
    except CellError:
        return None


def _plate_names(tables: list[Table]) -> dict[Table, str]:
    """What each table's one plate is called if it has no column of names: as its sheet or file."""
    sheet_names, files = (Counter(getattr(t, name) for t in tables) for name in ("name", "file"))
    if len(tables) == 1:
        return {tables[0]: ""}
    by_file = {t for t in tables if t.file and sheet_names[t.name] > 1 and files[t.file] == 1}
    by_file |= {t for t in tables if t.is_listed(t.file) and not t.is_listed(t.name)}
    return {t: _PLATE_CAPTION.sub(_plain_name, t.file if t in by_file else t.name) for t in tables}


def _plain_name(match: re.Match[str]) -> str:
    """``SP1`` from ``Settlement plate SP1``."""
    said = words.tags(match[1]) & {"plate", "settlement"} or names.is_one_of(match[1], words.PLATE)
    return match[2] if said and not words.objections(words.tags(match[1])) else match[0]


def _read(table: Table, form: str | None, *, crs: Given, plate: str, **given: Any) -> RawReadings:
    if form:
        table.took("form", FORMS[form], "by its header", None)
    if form == "by date":
        return by_date.read_by_date(table, crs)
    when = roles.time_column(table, ask=False)
    if form == "by plate" and when:
        return by_plate.read_by_plate(table, when, crs)
    return long.read_long(table, crs, plate=plate if when else "", **given)


def _lists_points(table: Table) -> bool:
    try:
        unstated = table.stating(point_column=None)
        return _is_placed(table) and roles.point_column(unstated, ask=False) is not None
    except InputError:
        return False


def _survey_times(tables: list[Table]) -> dict[Table, Any]:
    """The dates of tables that each hold one survey, from their titles or their names."""
    texts = {}
    for table in tables:
        places = [long.date_in_title(table) or "", table.name, table.file]
        found = next(filter(None, map(split_date, places)), None)
        # One file's name may as well tell when it was saved.
        if found and (places[0] or spell(table.name) or len(tables) > 1):
            texts[table] = found[0]
    if not texts:
        return {}
    try:
        dates = tables[0].dates(list(texts.values()))
    except CellError as error:
        table = next(table for table, text in texts.items() if text == error.text)
        raise table.problem(str(error), error.option) from None
    tables[0].note("A survey's date was taken from its title or its name.")
    return dict(zip(texts, dates, strict=True))
