"""Finding, installing and running the core, which lives outside QGIS."""
