"""Failures that end in a message, not a traceback. Each names its cause and its remedy."""


class OmmhpError(Exception):
    """The work cannot go on."""

    exit_status = 1


class UsageError(OmmhpError, ValueError):
    """The call, the config or an input file is wrong."""

    exit_status = 2


class NotFittedError(UsageError, AttributeError):
    """A model was asked something before it had seen an event."""
