"""The errors that `grand` raises on purpose."""


class GrandError(Exception):
    """The base of every error that `grand` raises on purpose."""


class InputError(GrandError, ValueError):
    """A value, an option or a file is wrong."""


class UnsupportedError(GrandError):
    """The method cannot honour part of the queue. The message names one that can."""


class TooLargeError(GrandError):
    """The job is past the limits on states, memory or steps. The message says what to change."""


class UnstableError(GrandError):
    """The queue grows without bound, so it has no steady state."""
