"""The Install button, which needs a package index."""

import pytest

SCRIPTS = ["install"]

pytestmark = pytest.mark.install


@pytest.fixture(scope="module")
def verify(in_qgis):
    return in_qgis(SCRIPTS, desktop=True)


def test_install(verify, check):
    verify(check)
