"""Stacks that are too large for memory, with the thresholds lowered so that small ones are."""

import errno
import io
import mmap
import tempfile

import numpy as np
import pytest

import geosettle
from benchmarks import insar

pytestmark = pytest.mark.stacks


@pytest.fixture
def egms(tmp_path, monkeypatch):
    """A stack, and its file with the rows in no order."""
    monkeypatch.setattr("geosettle.settlement.readings.spool.MOST_BYTES_IN_MEMORY", 1000)
    monkeypatch.setattr("geosettle.settlement.readings.spool._VALUES_A_STEP", 7000)
    stack = insar.region(300, 8)[0]
    insar.write_egms(stack, path := tmp_path / "egms.csv")
    head, *rows = path.read_text().splitlines()
    path.write_text("\n".join([head, *np.random.default_rng(0).permutation(rows)]))
    return stack, path


def test_readings_on_disk_give_the_fit_of_readings_in_memory_and_are_stored_whole(egms, tmp_path):
    stack, path = egms
    read = geosettle.read_stack(path)
    assert isinstance(read.values.base, mmap.mmap)
    assert read.names.tolist() == stack.names.tolist()
    np.testing.assert_array_equal(read.values, stack.values)

    options = {"model": "log-time", "approximation": "local"}
    expected = geosettle.fit(stack, **options)
    geosettle.save_fit(geosettle.fit(read, **options), tmp_path / "out")
    loaded = geosettle.load_fit(tmp_path / "out")
    np.testing.assert_array_equal(loaded.readings["settlement"], expected.readings["settlement"])
    found, wanted = (fit.predict_plates("2020-01-01") for fit in (loaded, expected))
    np.testing.assert_allclose(found[["mean", "variance"]], wanted[["mean", "variance"]], rtol=1e-6)


def test_a_full_temporary_folder_is_named_with_the_way_out(egms, cli, tmp_path, monkeypatch):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", Full)
    monkeypatch.setattr("geosettle.settlement.jobs.reading.MOST_EXACT", 100)
    monkeypatch.setattr("geosettle.settlement.jobs.reading._SMALLEST_STACK_BYTES", 0)
    result = cli("forecast", egms[1], "--at", "2020-01-01", "--out", tmp_path / "out")
    assert result.status != 0 and not (tmp_path / "out").exists()
    assert all(part in result.err for part in ("No space", "TMPDIR", tempfile.gettempdir()))
