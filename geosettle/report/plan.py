"""A site in plan: true to scale and grid north up, whatever the grid of its rasters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from geosettle._types import FloatArray
from geosettle.geostat.frame import Frame, metres_per_unit
from geosettle.geostat.grid import round_size
from geosettle.geostat.squares import even_rows
from geosettle.report.axes import round_ticks
from geosettle.report.colours import Scale
from geosettle.report.page import Figure
from geosettle.report.svg import LETTER, Drawing
from geosettle.report.wording import number, shortened

MOST_MARKS = 1000
_FEW_MARKS = 150
_LONGEST_NAME = 14
_MOST_VERTICES = 30_000
_LEFT, _BELOW = 16, 18


@dataclass(frozen=True)
class View:
    """The ground that a map shows, in a frame's metres."""

    frame: Frame
    west: float
    south: float
    east: float
    north: float

    @classmethod
    def around(cls, frame: Frame, xy: FloatArray, margin: float = 0.03) -> "View":
        """A view of positions (n, 2), widened if it would be a thin strip or a tall one."""
        centre, (width, height) = (xy.min(axis=0) + xy.max(axis=0)) / 2, np.ptp(xy, axis=0)
        pad = 2 * margin * max(width, height) or 10.0
        half = np.array([max(width, 1.15 * height) + pad, max(height, width / 4) + pad]) / 2
        return cls(frame, *(centre - half), *(centre + half))

    @property
    def aspect(self) -> float:
        """The height over the width."""
        return (self.north - self.south) / (self.east - self.west)

    def centres(self, columns: int) -> FloatArray:
        """The positions (rows, columns, 2) of a picture's pixels, from the north-west."""
        rows = max(round(columns * self.aspect), 1)
        x = self.west + (self.east - self.west) * (np.arange(columns) + 0.5) / columns
        y = self.north - (self.north - self.south) * (np.arange(rows) + 0.5) / rows
        return np.stack(np.meshgrid(x, y), axis=-1)

    def means(self, xy: FloatArray, values: FloatArray, columns: int) -> FloatArray:
        """The mean of the values in each of those pixels, NaN where there are none."""
        bins = self.centres(columns).shape[:2]
        limits = [(-self.north, -self.south), (self.west, self.east)]
        count, total = (
            np.histogram2d(-xy[:, 1], xy[:, 0], bins, limits, weights=weights)[0]
            for weights in (None, values)
        )
        return total / np.where(count > 0, count, np.nan)


class Plan:
    """One map. Everything is placed in the frame's metres."""

    def __init__(self, view: View, width: int, tallest: int = 620) -> None:
        self.view, self.width = view, width
        across = min(width - _LEFT - 2, tallest / view.aspect)
        self.plot = Drawing(across, across * view.aspect)
        self._per_metre = across / (view.east - view.west)
        self._taken: list[tuple[float, float, float, float]] = []
        self._scale: Scale | None = None

    def place(self, xy: FloatArray) -> FloatArray:
        """Positions (n, 2) as pixels."""
        return (xy - [self.view.west, self.view.north]) * [self._per_metre, -self._per_metre]

    def picture(self, values: FloatArray, scale: Scale) -> None:
        """Cover the view with values (rows, columns) in a scale's colours, which get a legend."""
        self._scale = scale
        self.plot.parts.append(
            f'<image width="{self.plot.width:.1f}" height="{self.plot.height:.1f}" '
            f'preserveAspectRatio="none" href="{scale.picture(values)}"/>'
        )

    def shapes(self, style: str, shapes: Any) -> None:
        """Lines, or the outlines of polygons, in no more detail than can be seen."""
        parts = shapely.get_parts(shapely.transform(shapes, self.place))
        lines = np.concatenate(
            [shapely.get_rings(parts), parts[shapely.get_dimensions(parts) == 1]]
        )
        lines = shapely.simplify(lines[shapely.length(lines) > 3], 0.3, preserve_topology=False)
        lines = lines[np.argsort(-shapely.length(lines), kind="stable")]
        lines = lines[np.cumsum(shapely.get_num_coordinates(lines)) <= _MOST_VERTICES]
        self.plot.line(style, *map(shapely.get_coordinates, lines))

    def marks(self, style: str, xy: FloatArray, shape: str = "dot") -> None:
        self.plot.marks(style, self.place(xy[even_rows(len(xy), MOST_MARKS)]), shape)

    def plates(self, xy: FloatArray) -> None:
        """Plates as dots, which are faint if they are many and thinned if they are very many."""
        if len(xy) <= _FEW_MARKS:
            self.marks("halo", xy)
        self.marks("plate" if len(xy) <= _FEW_MARKS else "speck", xy)

    def labels(
        self, xy: FloatArray, names: Sequence[str], *, centred: bool = False, style: str = ""
    ) -> None:
        """Names beside their places, or on them. One that has no room is left out."""
        at = self.place(xy)
        if not centred:
            self._taken += [(x - 3, y - 3, x + 3, y + 3) for x, y in at.tolist()]
        for (x, y), whole in zip(at.tolist(), names, strict=True):
            name = shortened(whole, _LONGEST_NAME)
            size = LETTER * (1.25 if style == "name" else 1)
            size *= sum(1 + 0.6 * (letter > "\u2e7f") for letter in name)
            middle = -size / 2
            beside = [(5, -5), (-5 - size, -5), (middle, -15), (middle, 5)]
            for across, down in [(middle, -5)] + beside * (style != "level") if centred else beside:
                box = (x + across, y + down, x + across + size, y + down + 10)
                if self._is_free(*box):
                    self._taken.append(box)
                    # The width is only a guess, so the end nearest the place is the one fixed.
                    side = 1 if across == middle else 0 if across > 0 else 2
                    anchor, at_x = ("start", "middle", "end")[side], box[0] + side * size / 2
                    self.plot.text(f"{anchor} label {style}".strip(), at_x, box[3] - 1.5, name)
                    break

    def figure(self, title: str, caption: str) -> Figure:
        """Add the coordinates, the scale bar and any legend."""
        plot, scale = self.plot, self._scale
        outer = Drawing(self.width, plot.height + _BELOW + (50 if scale else 32))
        left = _LEFT + (self.width - _LEFT - 2 - plot.width) / 2
        right, bottom = left + plot.width, 1 + plot.height
        outer.insert(plot, left, 1)
        outer.box("frame", left, 1, right, bottom)
        if self.view.frame.crs == self.view.frame.map_crs:
            self._draw_coordinates(outer, left, bottom)
        metres = round_size(0.08 * min(plot.width, 500) / self._per_metre)
        end, y = left + metres * self._per_metre, bottom + _BELOW + 16
        outer.line("scale", [(left, y - 5), (left, y), (end, y), (end, y - 5)])
        length = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
        outer.text("", left, y + 14, length)
        outer.path("scale", f"M{end + 14:.1f} {y + 1:.1f}v-12m-3 4l3-4l3 4")
        outer.text("middle", end + 14, y + 14, "N")
        if scale is not None:
            scale.draw(outer, max(end + 62, right - 520), right - 22, y - 10)
        return Figure(title, outer.svg(title), caption)

    def _draw_coordinates(self, outer: Drawing, left: float, bottom: float) -> None:
        view, unit = self.view, metres_per_unit(self.view.frame.crs)
        sides = (
            (view.west, view.east, self.plot.width),
            (view.south, view.north, self.plot.height),
        )
        for upright, (low, high, pixels) in enumerate(sides):
            for value, label in round_ticks(low / unit, high / unit, max(int(pixels // 66), 1)):
                along = (value * unit - low) * self._per_metre
                if not 28 < along < pixels - 28:
                    continue
                if upright:
                    right = left + self.plot.width
                    outer.line("graticule", [(left, bottom - along), (right, bottom - along)])
                    outer.line("frame", [(left - 3, bottom - along), (left, bottom - along)])
                    outer.text("middle small", left - 6, bottom - along, label, upright=True)
                else:
                    outer.line("graticule", [(left + along, 1), (left + along, bottom)])
                    outer.line("frame", [(left + along, bottom), (left + along, bottom + 3)])
                    outer.text("middle small", left + along, bottom + 13, label)

    def _is_free(self, left: float, top: float, right: float, bottom: float) -> bool:
        if left < 0 or top < 0 or right > self.plot.width or bottom > self.plot.height:
            return False
        return not any(
            left < other[2] and other[0] < right and top < other[3] and other[1] < bottom
            for other in self._taken
        )


def thinning_note(plates: int) -> str:
    """What to say of a map that does not draw every plate."""
    return f" Of {number(plates, 0)} points, {MOST_MARKS:,} are drawn." * (plates > MOST_MARKS)
