"""What went into a result, and how it was set up."""

from typing import Any

from geosettle._version import __version__
from geosettle.geostat.frame import parse_crs
from geosettle.io.folders import SUMMARY, Staging
from geosettle.report.page import Block, Bullets, Facts, Heading, Section
from geosettle.report.wording import count, number, when
from geosettle.settlement.readings.inspection import describe_crs
from geosettle.settlement.site.site import Site


def subtitle(site: Site, summary: dict[str, Any]) -> str:
    """The source and the extent of the readings, in a line."""
    files = _files(site)
    parts = [
        f"{files[0]} and {count(len(files) - 1, 'later file')}" if files[1:] else "".join(files),
        count(summary["points"], "plate"),
        count(summary["readings"], "reading"),
        f"{when(summary['first'])} to {when(summary['last'])}",
    ]
    return " · ".join(str(part) for part in parts if part)


def title_block(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """What was not stated is left blank, to be filled in by hand."""
    asked = summary["asked"]
    return [
        ("Project", asked.get("project", "")),
        ("Data date", when(summary["last"])),
        ("Coordinates", _crs(summary)),
        ("Software", f"geosettle {__version__}"),
        ("Revision", asked.get("revision", "")),
        ("Prepared by", asked.get("author", "")),
        ("Checked by", ""),
        ("Approved by", ""),
    ]


def _files(site: Site) -> list[str]:
    attrs = site.table.attrs
    return [str(name) for name in attrs.get("files", [attrs.get("source")]) if name]


def _crs(summary: dict[str, Any]) -> str:
    return parse_crs(summary["crs"]).name + f" ({summary['crs']})" * (len(summary["crs"]) < 30)


def inputs_section(site: Site, staging: Staging) -> Section:
    """The summary holds a fit's own fields, and may hold those of a forecast."""
    summary, options, grid = staging.summary, site.options, staging.summary.get("grid")
    given = {
        "Files" if len(_files(site)) > 1 else "File": ", ".join(_files(site)),
        "Plates": f"{summary['points']:,}",
        "Readings used": f"{summary['readings']:,}",
        "Period": f"{when(summary['first'])} to {when(summary['last'])}",
        "Start of loading": when(summary["start"]),
        "Unit": site.unit or "not stated; figures are in that of the readings",
        "Coordinates": _crs(summary),
        "Loads": options.loads is not None and count(len(options.loads), "row"),
        "Joined surveys": "; ".join(
            f"{one['source']} ({one['last']}, sd {one['accuracy']:.2g})"
            for one in summary.get("sources", ())[1:]
        ),
        "Fill column": "fill" in site.table and "given",
        "Covariates": ", ".join(summary["covariates"]),
    }
    asked = summary.get("decisions") or {}
    stated = {name: asked.get(name) for name in ("limit", "confidence", "span", "remove")}
    chosen = "chosen from the readings"
    priors = [f"{name} = {mean:g} ± {sd:g}" for name, (mean, sd) in options.priors.items()]
    length, noise = options.correlation_length, options.noise_sd
    settings = {
        "Model": options.model,
        "Forecast for": ", ".join(map(when, summary.get("at", ()))),
        "Readings since": options.since is not None and when(site.timeline.moment(options.since)),
        "Readings until": options.until is not None and when(site.timeline.moment(options.until)),
        "Priors": ", ".join(priors),
        "Correlation length": site.mappable and (f"{number(length)} m" if length else chosen),
        "Noise sd": number(noise) if noise else chosen,
        "Covariance": site.mappable and options.covariance,
        "Trend": site.mappable and options.trend,
        "Forgetting": options.forgetting and str(options.forgetting),
        "Blunders": "marked and left out" if options.blunders == "flag" else "not looked for",
        **{name.capitalize(): f"{value:g}" for name, value in stated.items() if value is not None},
        "Residual counted from": "from" in asked and when(asked["from"]),
        "Kriging": grid and ", ".join(filter(None, [summary["kriging"], summary["variogram"]])),
        "Grid": grid and _cells(grid),
    }
    blocks: list[Block] = [Heading("Inputs"), Facts(given), Bullets(summary["notes"])]
    blocks += [*_how_read(site, summary), Heading("Settings"), Facts(settings), files_line(staging)]
    return Section("inputs", "Inputs and settings", blocks)


def _how_read(site: Site, summary: dict[str, Any]) -> list[Block]:
    """What was taken for what, and the rulings of the review."""
    blocks: list[Block] = []
    if roles := summary.get("roles"):
        taken = {
            r["role"].capitalize().replace("Crs", "CRS"): f"{r['chosen'] or 'none'} ({r['why']})"
            for r in roles
        }
        centre = site.plates.get_coordinates().median().to_numpy()
        taken["Site"] = describe_crs(site.table.crs, centre)["place"]
        which = "last file" if len(_files(site)) > 1 else "file"
        blocks += [Heading(f"How the {which} was read"), Facts(taken)]
    if review := summary.get("review"):
        rows = [
            f"{one['action'].capitalize()}: {one['point'] or 'every plate'}, "
            f"{'every reading' if one['time'] is None else when(one['time'])}"
            f"{': ' * bool(one['reason'])}{one['reason']} ({one['source']})"
            for one in review
        ]
        blocks += [Heading("Review"), Bullets(rows)]
    return blocks


def files_line(staging: Staging) -> str:
    """A sentence that names the other files of a result."""
    names = {file.name for file in staging.path.iterdir() if file.suffix != ".qml"}
    return f"Beside this report: {', '.join(sorted(names | {SUMMARY}))}."


def _cells(grid: dict[str, Any]) -> str:
    a, _, _, d, _, _ = grid["transform"]
    return f"{grid['width']:,} × {grid['height']:,} cells of size {abs(complex(a, d)):g}"
