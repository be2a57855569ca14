"""Which stream a file needs."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from geosettle.io.cells import layers
from geosettle.io.layout import Layout
from geosettle.io.streams.blocks import TableStream, TypedStream
from geosettle.io.streams.text import TextStream
from geosettle.io.tables import Entry, FilePath, file_errors, file_format, split_layer


def open_stream(path: FilePath, layout: Layout) -> TableStream | None:
    """A stream of delimited text, Parquet or one vector layer, or None for any other file."""
    file, layer = split_layer(path)
    layer = layer or layout.layer
    with file_errors(file):
        kind = file_format(file)
        if kind in ("text", "archive"):
            return TextStream.open(Entry.of(file, layer), layout)
        if kind == "parquet":
            with layers.open_parquet(file, file.name) as parquet:
                rows = parquet.metadata.num_rows
            frames = partial(layers.parquet_blocks, file, file.name)
            return TypedStream.of(frames, rows, file.name, layout)
        # GDAL would parse JSON from the start for every block.
        if kind != "vector" or file.suffix.lower() in layers.JSON:
            return None
        (address, name), *others = layers.list_layers(file, file.name, layer)
        rows = 0 if others else layers.count_features(address, name, file.name)
        read = partial(layers.read_layer, address, name, file.name, layout.encoding)

        def features(size: int) -> Iterator[pd.DataFrame]:
            return (read(skip_features=at, max_features=size) for at in range(0, rows, size))

        return TypedStream.of(features, rows, file.name, layout, name=name)
