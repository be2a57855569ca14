"""The Processing provider: an algorithm for each command of the core."""
