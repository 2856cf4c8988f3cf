"""Every error that GeoLayer raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class Error(Exception):
    """The base of every GeoLayer error."""


class InvalidInput(Error, ValueError):
    """An argument or a file is wrong. Nothing was changed."""


class NotFound(Error):
    """A write needs an item that does not exist. Nothing was changed."""


class Conflict(Error):
    """A write disagrees with the item as it is stored. Nothing was changed."""


class Forbidden(Error):
    """The certificate is refused, or its role does not allow the call. Nothing was changed."""


class Unavailable(Error):
    """The store did not answer in time, and a retry may work. A write may or may not have been applied."""


class DiskFull(Unavailable):
    """A DC has no room for the write. What it already holds is intact and readable."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among the known ones."""
    known = list(known)
    close = get_close_matches(str(name), known, n=1)
    guess = f" (did you mean {close[0]!r}?)" if close else ""
    return f"unknown {what} {name!r}{guess}; choose from: {', '.join(known)}"
