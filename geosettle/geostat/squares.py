"""Many places as a few: the means of squares, or an even sample."""

from dataclasses import dataclass

import numpy as np

from geosettle._types import FloatArray, IntArray


@dataclass(frozen=True)
class Squares:
    """`of` is each place's square, and `xy` the middle of each square's places."""

    of: IntArray
    counts: IntArray
    xy: FloatArray
    side: float

    @classmethod
    def over(cls, xy: FloatArray, most: int) -> "Squares":
        """The smallest squares of which there are few enough. Few places each stay alone."""
        if len(xy) <= most:
            return cls(np.arange(len(xy)), np.ones(len(xy), dtype=np.intp), xy, 0.0)
        low, (width, height) = xy.min(axis=0), np.ptp(xy, axis=0)
        side = max(np.sqrt(width * height) / 4, max(width, height) / 100, 1.0) / np.sqrt(most)

        def keys(places: FloatArray) -> IntArray:
            column, row = ((places - low) // side).astype(np.intp).T
            return row * (int(width // side) + 1) + column

        for places in (xy[:: 1 + len(xy) // 20_000], xy):
            while np.count_nonzero(taken := np.bincount(keys(places))) > most:
                side *= 1.05
        of, counts = (np.cumsum(taken > 0) - 1)[keys(xy)], taken[taken > 0]
        middles = np.column_stack([np.bincount(of, along) / counts for along in xy.T])
        return cls(of, counts, middles, float(side))

    def mean(self, values: FloatArray) -> FloatArray:
        """Of each square."""
        return np.bincount(self.of, values) / self.counts


def even_rows(count: int, most: int) -> IntArray:
    """At most so many rows, evenly spread, with the first and the last.

    >>> even_rows(10, 4).tolist(), even_rows(2, 4).tolist()
    ([0, 3, 6, 9], [0, 1])
    """
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)
