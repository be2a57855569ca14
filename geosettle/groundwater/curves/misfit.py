"""How real drawdowns depart from a type curve: a sum of covariances, whose sizes the data set.

Readings in a row share most of their error, so a thousand of them say little more than fifty.
And no aquifer is uniform: as the cone of depression widens it meets other ground, so the slope
of drawdown in log time wanders about that of the curve.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from geosettle._types import FloatArray, IntArray
from geosettle.groundwater.curves.drawdowns import Drawdowns

# Each source of misfit: its usual size, and the sd of the log of its size from test to test.
_SOURCES = {
    # Shares of the typical drawdown:
    "reading": (0.01, 2.0),
    "reading in a pumped well": (0.01, 2.0),
    "waver of one well": (0.003, 1.5),
    # Shares of the slope, and of the time that the drawdown takes to arrive:
    "slope in one well": (0.05, 1.0),
    "arrival in one well": (0.15, 1.0),
    # These can look like leakage. Drift is again a share of the typical drawdown.
    "slope in all wells": (0.15, 0.5),
    "drift of one well": (0.003, 1.5),
    "drift of all wells": (0.003, 1.5),
}
_LOCAL = 5
_USUAL, _SPREAD = np.array(list(_SOURCES.values())).T
# The slope's error is correlated over a decade of time, in which the cone widens threefold.
_MEMORY = np.log(10)
# A logger's error is correlated over this share of the test.
_WAVER = 0.03


@dataclass(frozen=True)
class Misfit:
    """For each test, its `rows` of the table and the `parts` (sources, n, n) of its covariance."""

    rows: list[IntArray]
    parts: list[FloatArray]

    @classmethod
    def about(cls, data: Drawdowns, response: FloatArray, *, regional: bool) -> "Misfit":
        """About the curve of this step response, with or without what can look like leakage."""
        log_lags = np.log(data.lags)
        memory = np.linalg.cholesky(np.exp(-np.abs(log_lags[:, None] - log_lags) / _MEMORY))
        rises, slopes = np.diff(response, prepend=0), np.gradient(response, log_lags, axis=2)
        # What a well has lost by its first reading is its skin, and no slope.
        rises[..., 0] = np.minimum(rises[..., 0], slopes[..., 0])
        rows, parts = [], []
        for _, test in data.table.groupby("test", sort=False):
            index, hole = test.index.to_numpy(), test["borehole"].to_numpy()
            time, pumped = test["time"].to_numpy() / test["time"].max(), test["pumped"].to_numpy()
            history, well = data.history[index], test["well"].to_numpy()
            same, size = well[:, None] == well, test["size"].to_numpy()
            # The level at rest was read once, and its error is in every drawdown.
            reading = (np.eye(len(index)) + same) * np.outer(size, size)
            drift = np.minimum.outer(time, time)
            waver = np.exp(-np.abs(time[:, None] - time) / _WAVER)
            later = np.cumsum(history[..., ::-1], axis=2)[..., ::-1]
            slope = ((later * rises[hole]) @ memory).reshape(len(index), -1)
            arrival = np.einsum("npk,npk->np", history, slopes[hole])
            sources = [
                reading * ~pumped,
                reading * pumped,
                waver * same * np.outer(size, size),
                slope @ slope.T * same,
                arrival @ arrival.T * same,
                slope @ slope.T,
                drift * same * np.outer(size, size),
                drift * size.min() ** 2,
            ]
            rows.append(index)
            sized = np.array(sources) * _USUAL[:, None, None] ** 2
            parts.append(sized if regional else sized[:_LOCAL])
        return cls(rows, parts)

    def whiteners(self, sizes: FloatArray) -> list[FloatArray]:
        """The inverse of each test's Cholesky factor, at these logs of the sources' sizes."""
        roots = []
        for parts in self.parts:
            covariance = np.tensordot(np.exp(2 * sizes), parts, 1)
            covariance[np.diag_indices_from(covariance)] *= 1 + 1e-9
            roots.append(linalg.lapack.dtrtri(np.linalg.cholesky(covariance), lower=True)[0])
        return roots

    def whiten(self, whiteners: list[FloatArray], values: FloatArray) -> FloatArray:
        """Values with a row for each drawdown, made independent and of variance one."""
        return np.concatenate([w @ values[r] for w, r in zip(whiteners, self.rows, strict=True)])

    def tune(
        self, residual: FloatArray, design: FloatArray, start: FloatArray
    ) -> tuple[FloatArray, float]:
        """The likeliest sizes, and -2 log of their posterior density.

        `residual` is the misfit plus ``design @ parameters``, whose prior is the standard normal.
        """
        spread = _SPREAD[: len(self.parts[0])]

        def cost(sizes: FloatArray) -> tuple[float, FloatArray]:
            whiteners = self.whiteners(sizes)
            x, y = self.whiten(whiteners, design), self.whiten(whiteners, residual)
            root = np.linalg.cholesky(x.T @ x + np.eye(x.shape[1]))
            spanned = linalg.solve_triangular(root, x.T, lower=True).T
            left = y - spanned @ (y @ spanned)
            value = y @ left + 2 * np.log(np.diag(root)).sum() + len(y) * np.log(2 * np.pi)
            gradient = np.zeros(len(sizes))
            for w, rows, parts in zip(whiteners, self.rows, self.parts, strict=True):
                fitted = w.T @ np.column_stack([spanned[rows], left[rows]])
                value -= 2 * np.log(np.diag(w)).sum()
                gradient += np.tensordot(parts, w.T @ w - fitted @ fitted.T, 2)
            pull = sizes / spread
            return value + pull @ pull, 2 * np.exp(2 * sizes) * gradient + 2 * pull / spread

        best = optimize.minimize(
            cost,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=[(-5, 5)] * len(spread),
            options={"gtol": 0.1, "maxfun": 40},
        )
        return best.x, float(best.fun)
