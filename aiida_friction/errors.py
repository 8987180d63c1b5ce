"""The errors that users see."""


class FrictionError(ValueError):
    """Input that cannot be treated. The message is one line and names the cause and the cure."""


class RunInterrupted(FrictionError):
    """Work that was stopped from outside, and goes on where it was if the same command is run again."""


class RunStopped(KeyboardInterrupt):
    """A run in the foreground that Ctrl-C or a signal has ended, with all its jobs. The message says how to go on."""
