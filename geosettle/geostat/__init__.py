"""Covariances, trends, grids, kriging and random fields. Nothing here knows of soil."""
