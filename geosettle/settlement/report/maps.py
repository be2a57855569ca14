"""Maps of a forecast's rasters, with its plates and layers on them."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from geosettle._types import FloatArray
from geosettle.geostat.squares import even_rows
from geosettle.report.axes import Axis
from geosettle.report.colours import Scale
from geosettle.report.page import Figure, Gallery, Section
from geosettle.report.plan import Plan, View, thinning_note
from geosettle.report.rasters import Raster
from geosettle.report.svg import FULL, HALF
from geosettle.settlement.report.layers import by_time, in_metres, row_names
from geosettle.settlement.report.plate_forecasts import PlateForecasts

MOST_BANDS = 4
_PIXELS = {HALF: 900, FULL: 1300}
_MOST_LABELS = 60
# These are read side by side, so they share a colour scale.
_ALIKE = {"lower", "mean", "upper"}
# The decision maps bring their own titles.
_TITLES = {
    "mean": "Settlement",
    "sd": "Standard deviation",
    "residual_sd": "Standard deviation of the residual",
    "variance": "Variance",
}
_ORDER = (
    *("mean", "sd", "lower", "upper", "residual", "exceedance", "release", "rate"),
    *("consolidation", "distortion", "variance"),
)


class Atlas:
    """The maps of a staged forecast, all of one view."""

    def __init__(self, folder: Path, forecasts: PlateForecasts) -> None:
        self.forecasts, self.site = forecasts, forecasts.site
        self.layers, self.decisions = forecasts.layers, forecasts.decisions
        known = forecasts.status.set_index("point").reindex(forecasts.names)
        self._lost = known["lost"].eq(True).to_numpy()
        self._alert = known["alert"].gt("").to_numpy()
        marks = {("alert", "on alert"): self._alert, ("lost", "no longer read"): self._lost}
        self._key = [("plate", "plate"), *(mark for mark, rows in marks.items() if rows.any())]
        # Each quantity is followed by its own variance and the like.
        rasters = map(Raster.open, sorted(folder.glob("*.tif")))
        self.rasters = sorted(rasters, key=lambda raster: _ORDER.index(raster.name.split("_")[0]))
        self.view = View.around(self.site.frame, self.rasters[0].ground(self.site.frame))
        self.times = [forecasts.when(day) for day in forecasts.days]
        self.bands = np.argsort(forecasts.days, kind="stable")[
            even_rows(len(self.times), MOST_BANDS)
        ]
        self._quantity = "residual" if self.decisions.get("of") == "residual" else "mean"
        self.main = next((r for r in self.rasters if r.name == self._quantity), self.rasters[0])
        self._contours = by_time(self.layers["contours"]) if "contours" in self.layers else {}

    def headline(self) -> Gallery:
        """For the first page, the main raster at the latest time, and beside it its uncertainty."""
        own = "" if self.main.name == "mean" else f"{self.main.name}_"
        named = {raster.name: raster for raster in self.rasters}
        spread = [named[name] for name in (f"{own}sd", f"{own}variance") if name in named][:1]
        shown = [self.main, *(one.rooted() for one in spread)]
        figures = [self._figure(one, self.forecasts.band, self._scale(one), HALF) for one in shown]
        return Gallery(figures, key=self._key if len(self._key) > 1 else ())

    def section(self) -> Section:
        """A large map with the names of things, and then every raster."""
        first, shown = self.main, len(self.bands)
        intro = "Each quantity keeps one colour scale across its dates. Dots are the plates."
        intro += thinning_note(self.site.count)
        if shown < len(self.times):
            intro += f" Of {len(self.times)} times, {shown} are shown; the GeoTIFFs hold them all."
        figures = []
        for raster in self.rasters:
            scale = self._scale(raster)
            bands = self.bands[:0] if raster is first and shown == 1 else self.bands
            figures += [self._figure(raster, int(band), scale, HALF) for band in bands]
        marks = {
            "contours": ("contour", "contour"),
            "polygons": ("outline", "polygon"),
            "profile": ("route", "profile"),
            "sites": ("site", "site"),
            "next_plates": ("next", "next plate, by rank"),
        }
        key = [*self._key, *(mark for name, mark in marks.items() if name in self.layers)]
        large = self._figure(first, self.forecasts.band, self._scale(first), FULL)
        overview = Gallery([large], 1, key if len(key) > 1 else ())
        return Section("maps", "Maps", [intro, overview, Gallery(figures)])

    def _scale(self, raster: Raster) -> Scale:
        if raster.name != "release":
            kin = [raster, *(r for r in self.rasters if {r.name, raster.name} <= _ALIKE)]
            low, high = min(r.low for r in kin), max(r.high for r in kin)
            return Scale.over(raster.ramp, low, high, raster.unit)
        release, timeline = self.decisions["release"], self.site.timeline
        low, high = raster.styled
        title = "date" if timeline.dated else "day"
        title += "; grey is not released" * (raster.high >= release["never"])
        # The raster counts from the origin, and the timeline from the start of loading.
        origin = float(timeline.days(pd.Series([timeline.moment(release["origin"])]))[0])
        low, high = origin + low, origin + max(high, low + 16)
        margin = (high - low) / 2
        ticks = Axis.of_time(timeline, low - margin, high + margin, 32).ticks
        days = [day for day, _ in ticks]
        kept = ticks[np.searchsorted(days, low, "right") - 1 : np.searchsorted(days, high) + 1]
        edges = [(day - origin, label) for day, label in kept]
        return Scale(edges, raster.ramp, title, grey_from=release["never"])

    def _figure(self, raster: Raster, band: int, scale: Scale, width: int) -> Figure:
        plan, time = Plan(self.view, width), self.times[band]
        values = raster.picture(band, self.view, _PIXELS[width], smooth=raster.name != "release")
        plan.picture(values, scale)
        caption = "The root of " * raster.root + f"{raster.path.name}, band {band + 1}"
        contours = self._contours.get(time) if raster is self.main else None
        if contours is not None:
            plan.shapes("contour", shapes := in_metres(contours, self.site.frame))
        self._draw_layers(plan, detailed=width == FULL)
        if contours is not None:
            _label_contours(plan, shapes, contours["level"].tolist())
            caption += f", with contours of {'residual ' * (self._quantity != 'mean')}settlement"
        name = self.decisions.get("maps", {}).get(raster.name, {}).get("title")
        name = name or _TITLES.get(raster.name, raster.name.replace("_", " ").capitalize())
        caption += "; it has no value anywhere" * bool(np.isnan(values).all())
        return plan.figure(f"{name} ({time})", caption)

    def _draw_layers(self, plan: Plan, *, detailed: bool) -> None:
        frame, named = self.site.frame, list[tuple[FloatArray, list[str], bool]]()
        drawn = ("polygons", "profile", "sites", "next_plates") if detailed else ("polygons",)
        first = {
            name: next(iter(by_time(rows).values())) if "time" in rows else rows
            for name, rows in self.layers.items()
            if name in drawn
        }
        if (rows := first.get("polygons")) is not None:
            plan.shapes("outline", shapes := in_metres(rows, frame))
            inside = shapely.get_coordinates(shapely.point_on_surface(shapes))
            named.append((inside, row_names(rows, "area"), True))
        if (rows := first.get("profile")) is not None:
            for line, along in rows.groupby("line"):
                xy = frame.locate(along)
                plan.plot.line("route", plan.place(xy[even_rows(len(xy), 300)]))
                named.append((xy[:1], [f"line {line}"], False))
        plan.plates(self.site.xy[~self._lost])
        plan.marks("lost", self.site.xy[self._lost], "cross")
        plan.marks("alert", self.site.xy[self._alert], "triangle")
        if (rows := first.get("sites")) is not None:
            plan.marks("site", frame.locate(rows))
        if (rows := first.get("next_plates")) is not None:
            plan.marks("next", xy := frame.locate(rows), "diamond")
            named.insert(0, (xy, [f"#{rank}" for rank in rows["rank"]], False))
        if detailed:
            for xy, names, centred in named:
                plan.labels(xy[:_MOST_LABELS], names[:_MOST_LABELS], centred=centred, style="name")
            if self.site.count <= 3 * _MOST_LABELS:
                plan.labels(self.site.xy, self.forecasts.names.tolist())


def _label_contours(plan: Plan, shapes: np.ndarray, levels: list[float]) -> None:
    """Put its level on each of the longest lines."""
    lines, row = shapely.get_parts(shapes, return_index=True)
    lengths = shapely.length(lines)
    longest = np.argsort(-lengths, kind="stable")[: plan.width // 30]
    longest = longest[lengths[longest] > 0.15 * (plan.view.east - plan.view.west)]
    # Nested contours begin side by side, so their labels are staggered along them.
    along = 0.15 + 0.7 * (0.618 * np.arange(len(longest)) % 1)
    places = shapely.line_interpolate_point(lines[longest], along, normalized=True)
    names = [f"{levels[k]:g}" for k in row[longest]]
    plan.labels(shapely.get_coordinates(places), names, centred=True, style="level")
