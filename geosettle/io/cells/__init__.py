"""From a file's bytes to cells, and from cells to names, numbers and times.

The rest of the project reaches these modules through `geosettle.io.tables`.
"""
