"""The ways in which a store, or one surrogate in it, can fail."""

from collections.abc import Iterator
from contextlib import contextmanager

from surrogates import windows
from surrogates.errors import InputError, StoreError


class UnknownSurrogateError(InputError):
    """An id matches no surrogate in the store."""


class UnusableError(StoreError):
    """One surrogate cannot be used. The rest of its store is not affected."""


class UnavailableError(UnusableError):
    """A surrogate cannot be fetched, by its server's fault. Nothing is known to be wrong with it."""


class ServerFaultError(OSError):
    """A server failed to give one file, however often it was asked. The message is a clause."""


class DamageError(Exception):
    """Stored bytes are not the ones that were written. The message is a clause that says which."""


class NewerFormatError(Exception):
    """Stored bytes are in a format that only a later blockopt knows. The message is a clause."""


def store_command(location: str, *words: str) -> str:
    """A `blockopt store` command for a message. It names the store, or it would act on the default one."""
    return windows.suggested("blockopt", "store", *words, "--store", location)


@contextmanager
def writing(location: str) -> Iterator[None]:
    """Explain a write that the system refuses."""
    try:
        yield
    except OSError as error:
        closing = "close any program that has its files open, " * windows.may_be_in_use(error)
        raise StoreError(
            f"cannot write to the store {location}: {error.strerror or error}; {closing}"
            "see that it has free space and is not read-only, or choose another store"
        ) from error
