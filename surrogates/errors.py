"""The errors that every layer raises. A message names the place, the cause and the remedy."""


class BlockoptError(Exception):
    """A failure that blockopt can explain. Commands exit with 1."""


class InputError(BlockoptError, ValueError):
    """Something the caller gave is wrong, or past a stated limit. Commands exit with 2."""


class OutOfReachError(InputError):
    """The work asked for is too large to do, such as a sum over too many outcomes."""


class DomainError(InputError):
    """A surrogate was asked about a point that it was not trained for."""


class StoreError(BlockoptError):
    """A store cannot be read or written, or one of its surrogates is damaged."""
