import numpy as np
import pytest
from pyproj import Geod
from scipy.spatial.distance import pdist

from geosettle.errors import InputError
from geosettle.geostat.frame import LOCAL_CRS, Frame, parse_crs, transform

DEGREES = parse_crs(4326)


@pytest.mark.parametrize(
    ("crs", "lon", "lat"),
    [
        (4326, 10, 70),
        (3857, 10, 70),
        (2263, -74, 40.7),
        (3035, -8, 38),
        (4326, 179.995, -17),
        (27572, 2, 47),
        (32631, 14, 5),
    ],
)
def test_distances_are_those_on_the_ellipsoid(crs, lon, lat):
    corners = np.array([[0, 0], [0.02, 0.003], [-0.004, 0.01]]) + np.array([lon, lat])
    corners[:, 0] = (corners[:, 0] + 180) % 360 - 180
    crs = parse_crs(crs)
    xy = transform(corners, DEGREES, crs)
    frame = Frame.around(xy, crs)
    true = Geod(ellps="WGS84").inv(*corners[[0, 0, 1]].T, *corners[[1, 2, 2]].T)[2]
    np.testing.assert_allclose(pdist(frame.metres(xy, crs)), true, rtol=0.002)
    assert frame.map_crs == crs or (crs.is_geographic and frame.map_crs.is_projected)


def test_impossible_positions_and_mixed_systems_are_refused():
    with pytest.raises(InputError, match="not swapped"):
        Frame.around(np.array([[35.0, 139.0]]), DEGREES)
    with pytest.raises(InputError, match="local site grid cannot be placed"):
        transform(np.zeros((1, 2)), LOCAL_CRS, DEGREES)
