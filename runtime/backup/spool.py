"""The rows that a backup has copied so far, on disk, each id once."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile

from ...model.errors import DiskFull
from .archive import KINDS, Row

_COLUMNS = "id TEXT PRIMARY KEY, body BLOB, home INTEGER, allowed INTEGER, src TEXT, dst TEXT"


class Spool:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._run, self._run_many = database.execute, database.executemany
        for kind in KINDS:
            self._run(f"CREATE TABLE {kind} ({_COLUMNS}) WITHOUT ROWID")

    def clear(self, kind: str) -> None:
        self._run(f"DELETE FROM {kind}")

    def add(self, kind: str, rows: Iterable[Row]) -> None:
        self._run_many(f"INSERT OR IGNORE INTO {kind} VALUES (?, ?, ?, ?, ?, ?)", rows)

    def has(self, kind: str, id: str) -> bool:
        return self._run(f"SELECT 1 FROM {kind} WHERE id = ?", (id,)).fetchone() is not None

    def vertices(self) -> Iterator[Row]:
        return map(Row._make, self._run("SELECT * FROM vertices"))

    def edges(self) -> Iterator[Row]:
        """Those that have both their ends."""
        whole = "src IN (SELECT id FROM vertices) AND dst IN (SELECT id FROM vertices)"
        return map(Row._make, self._run(f"SELECT * FROM edges WHERE {whole}"))


@contextmanager
def spool_in(folder: Path) -> Iterator[Spool]:
    """Its file has no name, so nothing is left of it however the backup ends."""
    try:
        with NamedTemporaryFile(dir=folder) as file:
            database = sqlite3.connect(file.name)
            database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -65536")
            spool = Spool(database)
        with closing(database):
            yield spool
    except sqlite3.OperationalError as error:
        raise DiskFull(f"cannot write to {folder} ({error}); free some space on its disk") from None
