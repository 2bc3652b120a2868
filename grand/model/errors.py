"""The errors that `grand` raises on purpose."""

from grand.model.messages import Message


class GrandError(Exception):
    """The base of every error that `grand` raises on purpose. Its text is a Message, in `args[0]`."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(Message(arg) if isinstance(arg, str) else arg for arg in args))


def message_of(error: Exception) -> Message:
    """The text of an error, with the options that it names."""
    text = error.args[0] if len(error.args) == 1 else None
    return text if isinstance(text, Message) else Message(str(error))


class InputError(GrandError, ValueError):
    """A value, an option or a file is wrong."""


class UnsupportedError(GrandError):
    """The method cannot honour part of the queue. The message names one that can."""


class TooLargeError(GrandError):
    """The job is past the limits on states, memory or steps. The message says what to change."""


class UnstableError(GrandError):
    """The queue grows without bound, so it has no steady state."""
