"""The plates that a model was fitted to: all of a table's, or an even sample of a stack's."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geosettle._types import FloatArray
from geosettle.geostat.frame import Frame
from geosettle.geostat.trend import Trend
from geosettle.settlement.legacy.site.loading import Loading, find_loading
from geosettle.settlement.legacy.site.series import Series, Shifts, mean_curve, starts_late
from geosettle.settlement.site.faults import with_declared_steps
from geosettle.settlement.site.review import Review
from geosettle.settlement.site.site import Site
from geosettle.settlement.site.stacked import StackSite
from geosettle.timeline import tidy_times


@dataclass(frozen=True)
class Sample:
    """`table` has every row of these plates, by name and time, and `series` those in use."""

    site: Site
    table: gpd.GeoDataFrame
    frame: Frame
    names: np.ndarray
    xy: FloatArray
    series: Series
    stored_loading: dict[str, Any] | None

    @classmethod
    def whole(cls, site: Site, stored: dict[str, Any]) -> "Sample":
        """The sample of a whole site."""
        if not isinstance(site, StackSite):
            return cls.of(site, site.table, stored)
        rows = np.unique(np.linspace(0, site.count - 1, 253).round().astype(np.intp))
        table = site.stack.table(rows)
        return cls.of(site, table.sort_values(["point", "time"], kind="stable"), stored)

    @classmethod
    def of(cls, site: Site, table: gpd.GeoDataFrame, stored: dict[str, Any]) -> "Sample":
        """`stored` has the names of the `late` plates and the `loading`, from format 3 on."""
        day, value = site.timeline.days(table["time"]), table["settlement"].to_numpy()
        review, number = Review.of(table), pd.factorize(table["point"])[0]
        late = table["point"].isin(stored["late"] or ()).to_numpy(np.intp, copy=True)
        every = Series(number, day, value, late, review.ruled)
        read = np.isfinite(value) & ~review.dropped
        if stored["late"] is None:
            some = every.take(read)
            firsts = some.time[some.first], some.value[some.first]
            late[read] = starts_late(*mean_curve(some)[:2], *firsts)[np.cumsum(some.first) - 1]
        used = np.flatnonzero(read & (site.first <= day) & (day <= site.last))
        _, heads, plate = np.unique(number[used], return_index=True, return_inverse=True)
        series = replace(every.take(used), plate=plate, datum=late[used] * (not late[used].all()))
        plates, frame = table.iloc[used[heads]], Frame.of(table)
        places = plates["point"].to_numpy(), frame.locate(plates, "readings")
        series = with_declared_steps(series)
        return cls(site, table, frame, *places, series, stored["loading"])

    def shifted(self, shifts: Shifts) -> "Sample":
        return replace(self, series=self.series.shifted(shifts))

    def trend(self, order: int) -> Trend:
        covariates = (partial(one.sample, self.frame) for one in self.site.options.covariates)
        return Trend.of(self.xy, order, tuple(covariates))

    @cached_property
    def loading(self) -> Loading | None:
        if self.stored_loading:
            return Loading.from_json(self.stored_loading)
        table = self.table
        columns = {
            "plate": pd.Index(self.names).get_indexer(table["point"]),
            "day": self.site.timeline.days(table["time"]),
            "fill": table["fill"].clip(lower=0) if "fill" in table else np.nan,
            "surveyed": table["settlement"].notna(),
        }
        heights = pd.DataFrame(columns).query("plate >= 0").dropna()
        return find_loading(heights, self._loads(), self.names, self.xy, self.series.time.max())

    def _loads(self) -> pd.DataFrame | None:
        if (loads := self.site.options.loads) is None:
            return None
        day = self.site.timeline.days(tidy_times(loads["time"], "loads"))
        rows = pd.DataFrame({"day": day, "fill": loads["fill"].to_numpy(np.float64)})
        if isinstance(loads, gpd.GeoDataFrame) and loads.geom_type.str.contains("Polygon").any():
            crs = loads.crs or self.table.crs
            shapes = self.frame.shape(np.asarray(loads.geometry.values), crs)
            rows["polygon"] = shapely.to_wkb(shapely.make_valid(shapes))
        elif "point" in loads:
            rows["point"] = loads["point"].fillna("").astype(str).to_numpy()
        return rows.sort_values("day", kind="stable", ignore_index=True)
