"""Charts as inline SVG, whose looks are the classes of ``templates/page.css``.

Not matplotlib, as a page holds fifty small charts or more: each takes 1 ms and 3 kB here, and 40 ms
and 16 kB there.
"""

from typing import Any

import numpy as np
from markupsafe import Markup, escape

from geosettle._types import FloatArray
from geosettle.report.axes import Axis
from geosettle.report.page import Figure

FULL, HALF, THIRD = 996, 488, 322
"""The widths of a figure in a gallery of one, two and three columns."""

LETTER = 6.6
"""A generous width for a letter of a label."""

_SHAPES = {
    "dot": "h0",
    "ring": "m-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0",
    "cross": "m-3-3l6 6m0-6l-6 6",
    "triangle": "m0-4l4 7h-8z",
    "diamond": "m0-4l4 4l-4 4l-4-4z",
}


def _pairs(xy: FloatArray) -> list[str]:
    xy = np.clip(xy[np.isfinite(xy).all(axis=1)], -1e5, 1e5)
    return [f"{x:z.1f} {y:z.1f}" for x, y in xy.tolist()]


class Drawing:
    """Shapes and text, placed in pixels from the top left."""

    def __init__(self, width: float, height: float) -> None:
        self.width, self.height = width, height
        self.parts: list[str] = []

    def path(self, style: str, outline: str) -> None:
        if outline:
            self.parts.append(f'<path class="{style}" d="{outline}"/>')

    def line(self, style: str, *lines: Any, closed: bool = False) -> None:
        """Lines through positions (n, 2)."""
        drawn = (_pairs(np.asarray(xy, dtype=np.float64)) for xy in lines)
        self.path(style, "".join(f"M{' '.join(one)}{'z' * closed}" for one in drawn if one))

    def marks(self, style: str, xy: FloatArray, shape: str = "dot") -> None:
        """A mark at each position (n, 2)."""
        self.path(style, "".join(f"M{at}{_SHAPES[shape]}" for at in dict.fromkeys(_pairs(xy))))

    def box(self, style: str, left: float, top: float, right: float, bottom: float) -> None:
        self.line(style, [(left, top), (right, top), (right, bottom), (left, bottom)], closed=True)

    def text(self, style: str, x: float, y: float, words: str, *, upright: bool = False) -> None:
        """Text whose baseline starts at a place, or with `upright` rises from it."""
        turn = f' transform="rotate(-90 {x:.1f} {y:.1f})"' if upright else ""
        self.parts.append(
            f'<text class="{style}" x="{x:.1f}" y="{y:.1f}"{turn}>{escape(words)}</text>'
        )

    def insert(self, inner: "Drawing", left: float, top: float) -> None:
        """Another drawing, cut off at its own edges."""
        self.parts.append(
            f'<svg x="{left:.1f}" y="{top:.1f}" width="{inner.width:.1f}" '
            f'height="{inner.height:.1f}">{"".join(inner.parts)}</svg>'
        )

    def svg(self, description: str) -> Markup:
        """The element for a page. `description` is for those who cannot see it."""
        return Markup(
            f'<svg viewBox="0 0 {self.width:.0f} {self.height:.0f}" role="img" '
            f'aria-label="{escape(description)}">{"".join(self.parts)}</svg>'
        )


class Chart:
    """Two axes and what is plotted against them. `above` leaves room over the plot."""

    def __init__(self, x: Axis, y: Axis, size: tuple[int, int], *, above: int = 0) -> None:
        self.x, self.y, self.outer = x, y, Drawing(*size)
        widest = max((len(label) for _, label in y.ticks), default=0)
        self.left, self.top = 8 + LETTER * max(widest, 3) + 16 * bool(y.title), 6 + above
        self.plot = Drawing(size[0] - self.left - 8, size[1] - self.top - 20 - 15 * bool(x.title))
        self._behind = Drawing(self.plot.width, self.plot.height)

    def place(self, x: Any, y: Any) -> FloatArray:
        """Values as pixels (n, 2) of `plot`."""
        across, up = np.broadcast_arrays(np.atleast_1d(self.x.share(x)), self.y.share(y))
        return np.column_stack([across * self.plot.width, (1 - up) * self.plot.height])

    def line(self, style: str, x: Any, y: Any) -> None:
        self.plot.line(style, self.place(x, y))

    def band(self, style: str, x: Any, lower: Any, upper: Any) -> None:
        edges = np.vstack([self.place(x, lower), self.place(x, upper)[::-1]])
        self.plot.line(style, edges, closed=True)

    def marks(self, style: str, x: Any, y: Any, shape: str = "dot") -> None:
        self.plot.marks(style, self.place(x, y), shape)

    def level(self, y: float, style: str = "guide") -> None:
        """A line right across the chart."""
        self.line(style, [self.x.start, self.x.end], y)

    def upright(self, x: float, style: str = "guide") -> None:
        """A line from the bottom of the chart to its top."""
        self.line(style, x, [self.y.start, self.y.end])

    def shade_from(self, x: float) -> None:
        """Tint the chart to the right of a value."""
        self._behind.box("future", self.place(x, 0)[0, 0], 0, self.plot.width, self.plot.height)

    def figure(self, title: str, caption: str, description: str = "") -> Figure:
        """Draw the axes. The `description` is by default the title."""
        outer, left, top = self.outer, self.left, self.top
        right, bottom = left + self.plot.width, top + self.plot.height
        outer.insert(self._behind, left, top)
        rules = []
        for value, label in self.x.ticks:
            x, half = left + self.place(value, 0)[0, 0], LETTER * len(label) / 2
            rules.append([(x, top), (x, bottom)])
            outer.text("middle", min(x, outer.width - half), bottom + 14, label)
        for value, label in self.y.ticks:
            y = top + self.place(0, value)[0, 1]
            rules.append([(left, y), (right, y)])
            outer.text("end", left - 5, y + 4, label)
        outer.line("grid", *rules)
        outer.box("frame", left, top, right, bottom)
        outer.insert(self.plot, left, top)
        if self.x.title:
            outer.text("middle", (left + right) / 2, bottom + 30, self.x.title)
        if self.y.title:
            outer.text("middle", 11, (top + bottom) / 2, self.y.title, upright=True)
        return Figure(title, outer.svg(description or title), caption)


def bars(rows: list[tuple[str, float, str]], title: str, caption: str) -> Figure:
    """A bar for each (name, size, label), the first standing out."""
    drawing, largest = Drawing(HALF, 30 * len(rows) + 4), max(size for _, size, _ in rows) or 1
    left = 10 + LETTER * max(len(name) for name, _, _ in rows)
    room = HALF - left - 10 - LETTER * max(len(label) for _, _, label in rows)
    for row, (name, size, label) in enumerate(rows):
        top, right = 9 + 30 * row, left + max(room * size / largest, 1)
        drawing.text("end", left - 7, top + 11, name)
        drawing.box("minor" if row else "bar", left, top - 3, right, top + 17)
        drawing.text("", right + 6, top + 11, label)
    return Figure(title, drawing.svg(title), caption)
