"""Settlement: curves, estimators, blunders, maps, validation and comparison."""
