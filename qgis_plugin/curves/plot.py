"""The curve, drawn with Qt alone, as QGIS does not always come with matplotlib."""

from typing import Any, Callable, Optional

from qgis.PyQt.QtCore import QPointF, QRectF, QSize, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QSizePolicy, QWidget

from .axes import Calendar, round_ticks

_INK, _GRID, _GREY = QColor("#222222"), QColor("#e8e8e8"), QColor("#777777")
_CURVE, _BAND, _BLUNDER = QColor("#993404"), QColor("#fed98e"), QColor("#ca0020")
_ALIGN = Qt.AlignmentFlag
_Place = Callable[[float, float], QPointF]


class CurvePlot(QWidget):
    """Settlement runs down the page, as engineers draw it."""

    def __init__(self) -> None:
        super().__init__()
        self.curve: Optional[dict[str, Any]] = None
        self._site: dict[str, Any] = {}
        self._marked: Optional[float] = None
        self.setMinimumSize(260, 140)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def sizeHint(self) -> QSize:
        return QSize(400, 300)

    def draw(
        self, curve: Optional[dict[str, Any]], site: dict[str, Any], marked: Optional[float] = None
    ) -> None:
        """Show a curve, or none, with a line at the day that the map shows."""
        self.curve, self._site, self._marked = curve, site, marked
        self.update()

    def as_text(self) -> str:
        """The curve with tabs between its columns, for a spreadsheet."""
        if self.curve is None:
            return ""
        calendar, columns = Calendar(self._site["start"]), ("mean", "lower", "upper")
        rows = zip(self.curve["days"], *(self.curve[name] for name in columns))
        lines = ([calendar.label(day), *(f"{v:.6g}" for v in values)] for day, *values in rows)
        return "\n".join(map("\t".join, [["time", *columns], *lines]))

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        try:
            painter.fillRect(self.rect(), QColor("white"))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            if self.curve is not None:
                self._paint(painter, self.curve)
        finally:
            painter.end()

    def _paint(self, painter: QPainter, curve: dict[str, Any]) -> None:
        days, read = curve["days"], curve["readings"]
        values = [*curve["lower"], *curve["upper"], *read["settlement"]]
        margin = 0.04 * (max(values) - min(values)) or 1
        low, high = min(values) - margin, max(values) + margin
        first, last = days[0], max(days[-1], days[0] + 1)
        line, width_of = self.fontMetrics().height(), self.fontMetrics().horizontalAdvance
        levels = round_ticks(low, high, max(3, self.height() // (3 * line)))
        left = 1.6 * line + max((width_of(f"{level:g}") for level in levels), default=0)
        box = QRectF(left, 1.7 * line, self.width() - left - line, self.height() - 3.2 * line)

        def place(day: float, value: float) -> QPointF:
            across, down = (day - first) / (last - first), (value - low) / (high - low)
            return QPointF(box.left() + across * box.width(), box.top() + down * box.height())

        for level in levels:
            y = place(first, level).y()
            _line(painter, QPen(_GRID), place(first, level), place(last, level))
            _text(painter, QRectF(0, y - line, left - 4, 2 * line), f"{level:g}", _ALIGN.AlignRight)
        calendar = Calendar(self._site["start"])
        for day, label in calendar.ticks(first, last, int(box.width() / width_of("0000-00-00"))):
            _line(painter, QPen(_GRID), place(day, low), place(day, high))
            label = label if calendar.dated else f"day {label}"
            centre = min(place(day, 0).x(), self.width() - width_of(label) / 2 - 2)
            _text(painter, QRectF(centre - 60, box.bottom(), 120, 1.4 * line), label)
        _band_and_curve(painter, curve, place)
        if self._marked is not None:
            dashes = QPen(_GREY, 1, Qt.PenStyle.DashLine)
            _line(painter, dashes, place(self._marked, low), place(self._marked, high))
        for day, value, blunder in zip(read["days"], read["settlement"], read["blunder"]):
            (_cross if blunder else _dot)(painter, place(day, value))
        painter.setPen(_GREY)
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawRect(box)
        self._legend(painter, read["blunder"], line)
        painter.rotate(-90)
        title = "Settlement" + (f" ({self._site['unit']})" if self._site["unit"] else "")
        _text(painter, QRectF(-box.bottom(), 0, box.height(), 1.3 * line), title)

    def _legend(self, painter: QPainter, blunders: list[bool], line: int) -> None:
        keys = [(_swatch, "forecast, 90% band")]
        keys += [(_dot, "reading")] * bool(blunders) + [(_cross, "blunder")] * any(blunders)
        x = 1.0 * line
        for symbol, text in keys:
            symbol(painter, QPointF(x, 0.85 * line))
            _text(painter, QRectF(x + 11, 0, self.width(), 1.7 * line), text, _ALIGN.AlignLeft)
            x += self.fontMetrics().horizontalAdvance(text) + 1.5 * line


def _band_and_curve(painter: QPainter, curve: dict[str, Any], place: _Place) -> None:
    lower, mean, upper = (
        list(map(place, curve["days"], curve[n])) for n in ("lower", "mean", "upper")
    )
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(_BAND)
    painter.drawPolygon(QPolygonF(lower + upper[::-1]))
    painter.setPen(QPen(_CURVE, 1.6))
    painter.drawPolyline(QPolygonF(mean))


def _line(painter: QPainter, pen: QPen, start: QPointF, end: QPointF) -> None:
    painter.setPen(pen)
    painter.drawLine(start, end)


def _text(painter: QPainter, box: QRectF, text: str, side: Any = _ALIGN.AlignHCenter) -> None:
    painter.setPen(_INK)
    painter.drawText(box, side | _ALIGN.AlignVCenter, text)


def _dot(painter: QPainter, at: QPointF) -> None:
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(_INK)
    painter.drawEllipse(at, 2.0, 2.0)


def _cross(painter: QPainter, at: QPointF) -> None:
    for arm in (QPointF(4, 4), QPointF(4, -4)):
        _line(painter, QPen(_BLUNDER, 2), at - arm, at + arm)


def _swatch(painter: QPainter, at: QPointF) -> None:
    painter.fillRect(QRectF(at.x() - 8, at.y() - 5, 16, 10), _BAND)
    _line(painter, QPen(_CURVE, 1.6), at - QPointF(7, 0), at + QPointF(7, 0))
