"""The error that users see."""


class FrictionError(ValueError):
    """Input that cannot be treated. The message is one line and names the cause and the cure."""
