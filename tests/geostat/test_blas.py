import numpy as np
import pytest

from geosettle.geostat.parallel import blas
from geosettle.geostat.parallel.blas import multiply_lower, multiply_rows, whiten_rows

rng = np.random.default_rng(0)
SQUARE, WIDE = rng.normal(size=(7, 7)), rng.normal(size=(7, 24))[:, ::2]


@pytest.fixture(autouse=True, params=["this build", "other integers"])
def build(request, monkeypatch):
    """On another build, a routine's declaration is not the one that we expect."""
    if request.param == "other integers":
        other = {name: letters.replace("i", "c") for name, letters in blas._SIGNATURES.items()}
        monkeypatch.setattr(blas, "_SIGNATURES", other)
        blas._routine.cache_clear()
        assert not any(blas._routine(kind + name) for name in other for kind in "sd")
    yield
    blas._routine.cache_clear()


def test_the_triangular_product_equals_numpys():
    np.testing.assert_allclose(multiply_lower(SQUARE.T, WIDE), np.tril(SQUARE.T) @ WIDE)
    with pytest.raises(ValueError, match="do not match"):
        multiply_lower(SQUARE, WIDE.T)


def test_whitening_equals_numpys():
    covariance = SQUARE @ SQUARE.T
    expected = np.linalg.solve(np.linalg.cholesky(covariance), WIDE).T
    np.testing.assert_allclose(whiten_rows(root := covariance.copy(), WIDE.T.copy()), expected)
    np.testing.assert_allclose(np.tril(root), np.linalg.cholesky(covariance))
    with pytest.raises(np.linalg.LinAlgError):
        whiten_rows(-covariance, WIDE.T.copy())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rows_are_multiplied_in_their_own_precision(dtype):
    found = multiply_rows(SQUARE, WIDE.T.astype(dtype))
    assert found.dtype == dtype
    np.testing.assert_allclose(found, WIDE.T @ np.tril(SQUARE).T, atol=200 * np.finfo(dtype).eps)
