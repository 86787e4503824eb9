"""Failures that end in a message, not a traceback. Each names its cause and its remedy."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module


class OmmhpError(Exception):
    """The work cannot go on."""

    exit_status = 1


class UsageError(OmmhpError, ValueError):
    """The call, the config or an input file is wrong."""

    exit_status = 2


class NotFittedError(UsageError, AttributeError):
    """A model was asked something before it had seen an event."""


@contextmanager
def writing(out: str, failure: type[OmmhpError] = UsageError) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise failure(f"cannot write {out}: {error.strerror}; choose another --out") from None


def require_extra(extra: str, module: str, what: str) -> None:
    try:
        import_module(module)
    except ImportError:
        raise UsageError(
            f"{what} needs the {extra} extra; in a checkout, run: pip install '.[{extra}]'"
        ) from None
