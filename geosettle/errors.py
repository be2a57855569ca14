"""The one exception that bad input raises, and the one warning."""


class InputError(ValueError):
    """The input cannot be used. The message names the place, the cause and the remedy."""


class ForecastWarning(UserWarning):
    """A forecast was made, but should not be relied on as it stands."""
