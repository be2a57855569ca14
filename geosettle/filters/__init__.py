"""Linear, extended and unscented Kalman filters on plain arrays."""
