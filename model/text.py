"""The one place that turns a user's file into text."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from .errors import InvalidInput


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open a file, gzipped or not. Line endings are left as they are."""
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8-sig", newline="") as file:
            yield file
    except (OSError, EOFError, UnicodeDecodeError) as error:
        raise InvalidInput(f"{path}: {error}") from None
