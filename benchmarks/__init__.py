"""Studies and timings. Each runs as ``python -m benchmarks.NAME``."""
