"""Errors whose message is meant for the user."""


class InputError(ValueError):
    """Bad input. The message names the file or field, and the cause."""


class NotFoundError(InputError):
    """A venue, recording or frame that does not exist."""
