"""How a subject's error becomes a skipped step."""

from collections.abc import Iterator
from contextlib import contextmanager

from cardrisk.errors import CardriskError, UnavailableError
from cardrisk.stages.workspace import Skipped, Workspace


@contextmanager
def skipping(
    work: Workspace, section: str | None = None, on: type[CardriskError] = UnavailableError
) -> Iterator[None]:
    """Skip the step `on` an error, with its message as the reason, unless the config has this `section`."""
    try:
        yield
    except on as error:
        if section:
            work.cannot(section, str(error))
        raise Skipped(str(error)) from None
