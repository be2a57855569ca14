"""A new user's walk through the QGIS desktop. The checks are in inside/.

With GEOSETTLE_SCREENSHOTS=docs/images, the walk also takes the manual's pictures.
"""

import os
from pathlib import Path

import pytest

SCRIPTS = ["walk"]


@pytest.fixture(scope="module")
def verify(in_qgis):
    pictures = os.environ.get("GEOSETTLE_SCREENSHOTS")
    return in_qgis(SCRIPTS, desktop=True, pictures=pictures and Path(pictures).absolute())


def test_desktop(verify, check):
    verify(check)
