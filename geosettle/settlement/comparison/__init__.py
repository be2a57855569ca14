"""A later survey set against a forecast."""
