"""Maps of ground settlement at any date, with a variance that can be trusted."""

from geosettle._version import __version__

__all__ = ["__version__"]
