"""Ground motion between instruments."""
