"""A soil column and its identification from a downhole array."""
