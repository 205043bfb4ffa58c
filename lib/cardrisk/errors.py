"""Errors that a user can fix. The command line prints their message and exits with status 2."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class CardriskError(Exception):
    """Base of every error whose message names the cause and the fix.

    >>> try:
    ...     cardrisk.Config.load(config, ["sead=1"])
    ... except cardrisk.CardriskError as error:
    ...     print(error)
    In demo/demo.yaml:
      sead is not a setting. Did you mean 'seed'?
    """


class ConfigError(CardriskError):
    """A setting is unknown, missing or impossible."""


class DataError(CardriskError):
    """An input cannot be read, is ambiguous, or cannot support what was asked."""


class UnavailableError(DataError):
    """A result cannot be had from this data or these models. The pipeline goes on without it."""


class FitError(CardriskError):
    """A model cannot be estimated, or did not converge."""


class SetupError(CardriskError):
    """Something that the run needs (Java, a server, the output folder) cannot be had."""


class DeltaUnavailableError(SetupError):
    """Delta Lake's jars cannot be had."""


@contextmanager
def from_tasks() -> Iterator[None]:
    """A user's mistake that shows in a Spark task reaches us as text inside Spark's own error."""
    try:
        yield
    except Exception as error:
        if not isinstance(error, CardriskError) and (
            found := re.search(r"cardrisk\.errors\.\w+Error: (.*)", str(error))
        ):
            raise DataError(found[1]) from None
        raise


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the nearest known name, with a leading space; empty if none is near."""
    nearest = get_close_matches(name, list(known), n=1)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""


def some_of(names: Iterable[str], most: int = 5) -> str:
    """Names for a message, which stays short however many there are."""
    listed = list(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")
