"""The one error that users see."""


class BMWError(ValueError):
    """Bad input. The message says what was found and what to do, and is shown without a traceback."""
