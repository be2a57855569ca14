"""Linear, two-stage and unscented Kalman filters on plain arrays."""
