"""Errors that reach the user as one message, with no traceback."""


class InputError(ValueError):
    """What the user gave is wrong. The command line exits with status 2."""


class OperationError(Exception):
    """The input was fine, but the work could not be done. The command line exits with status 1."""
