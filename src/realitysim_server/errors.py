"""Defines the errors whose messages are meant for the user."""


class InputError(ValueError):
    """The input is bad. The message names the file or field, and the cause."""


class NotFoundError(InputError):
    """The requested venue, recording or frame does not exist."""


class UnrecognizedError(InputError):
    """A file or folder is not of the kind that was asked for. The message says what was seen."""


class BusyError(InputError):
    """A limit is reached for now. A new try may succeed after `retry_after` seconds."""

    def __init__(self, message: str, retry_after: float = 1.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class ProgramFailure(Exception):
    """A team's program gave no usable answer for one frame. The message is the cause."""
