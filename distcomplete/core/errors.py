"""The errors and the warning that distcomplete raises on purpose."""

import warnings


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the place; the command exits with 2."""


class StoreError(InputError):
    """A store, model or checkpoint is missing, damaged, or of a format that is too new."""


class EmptyInput(InputError):
    """A file has no line of data."""


class ClusterError(RuntimeError):
    """The cluster cannot run the job; the command exits with 1."""


class ServiceError(ConnectionError):
    """Storage cannot be reached. That says nothing of what it holds; the command exits with 1."""


class DistcompleteWarning(UserWarning):
    """The work went on, but its result deserves a look."""


def warn(message: str) -> None:
    warnings.warn(message, DistcompleteWarning, stacklevel=3)


def unwarned() -> warnings.catch_warnings:
    return warnings.catch_warnings(action="ignore", category=DistcompleteWarning)
