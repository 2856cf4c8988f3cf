"""A DC's LMDB store, with group commit."""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

import lmdb
from msgspec.msgpack import decode

from ....model.errors import DiskFull, Error
from ...records import unpack
from .folder import damaged, lock, open_environment
from .hot import HotRecords
from .migration import FORMAT_VERSION, from_format_1, from_format_2
from .tables import Committed, Counts, Inheritance, Table, Writing

REST_FACTOR, MAX_REST_S = 3, 0.02  # A sync holds up the event loop, so a busy store rests between them.
PIGGYBACK_S = 0.05

T = TypeVar("T")


class Storage:
    """`now` shows what is on disk, and never a change that a crash could take back."""

    def __init__(
        self,
        folder: Path,
        dc: int,
        *,
        create: bool,
        sync: bool = True,
        clock: Callable[[], float] = time.monotonic,
        lost: int = 0,
    ) -> None:
        self.on_commit: Callable[[Writing], None] = lambda txn: None
        self.time_ms: Callable[[], int] = lambda: 0  # The logical time, which every transaction records.
        self._folder, self._dc, self._clock = folder, dc, clock
        self._inherit: Inheritance | None = None
        self._hot = HotRecords()
        self._queue: list[tuple[Callable[[Writing], Any], asyncio.Future[Any]]] = []
        self._unsaved: dict[str, Any] = {}
        self._timer: asyncio.Handle | None = None
        self._due_at = math.inf
        self._rest_until = -math.inf
        with ExitStack() as undo:
            self._lock = undo.enter_context(lock(folder))
            self._env = undo.enter_context(open_environment(folder, create=create, sync=sync))
            self._open_tables(create, lost)
            undo.pop_all()

    def _open_tables(self, create: bool, lost: int) -> None:
        try:
            meta = self._env.open_db(b"meta", create=create)
            with self._env.begin() as txn:
                version, counts = (
                    value and unpack(value) for value in (txn.get(b"format", db=meta), txn.get(b"counts", db=meta))
                )
            if version is None and not create:
                raise ValueError("it has no format version")
            if (version or 0) > FORMAT_VERSION:
                raise Error(
                    f"{self._folder} has format version {version}, and this release reads {FORMAT_VERSION}; upgrade it"
                )
            counts = Counts(counts or {})
        except (lmdb.Error, ValueError, TypeError) as error:
            raise damaged(self._folder, f"is damaged ({error})") from None
        self._tables = self._growing(lambda: [self._env.open_db(table.name.lower().encode()) for table in Table])
        self._show(counts)

        def bring_up_to_date(txn: Writing) -> None:
            if version == 1:
                from_format_1(txn, lost)
            if version in (1, 2):
                from_format_2(txn, self._dc)
            txn.put(Table.META, b"format", FORMAT_VERSION)

        self.is_new = version is None
        if version != FORMAT_VERSION:
            self.commit_now(bring_up_to_date)

    @property
    def changes(self) -> int:
        return self.now.counts["changes"]

    def load(self, name: str, kind: type[T]) -> T | None:
        packed = self.now.packed(Table.META, name.encode())
        return None if packed is None else decode(packed, type=kind)

    def save(self, name: str, value: Any) -> None:
        self._unsaved.pop(name, None)
        self.commit_now(lambda txn: txn.put(Table.META, name.encode(), value))

    def save_soon(self, name: str, value: Any) -> None:
        self._unsaved[name] = value

    def inherit(self, inherit: Inheritance | None) -> None:
        self._inherit = inherit
        self.now = Committed(self._read_txn, self._tables, self.now.counts, inherit, self._hot)

    def commit(self, change: Callable[[Writing], T], *, urgent: bool = True) -> asyncio.Future[T]:
        """Apply `change` and give its result once it is on disk. Changes that are queued together share one sync.

        One that is not `urgent` waits a little for another to share with.
        """
        loop = asyncio.get_running_loop()
        now, done = self._clock(), loop.create_future()
        self._queue.append((change, done))
        due_at = max(self._rest_until, now) if urgent else now + PIGGYBACK_S
        if due_at < self._due_at:
            if self._timer:
                self._timer.cancel()
            if due_at > now:
                self._timer = loop.call_later(due_at - now, self._commit_queue)
            else:
                self._timer = loop.call_soon(self._commit_queue)
            self._due_at = due_at
        return done

    def commit_now(self, change: Callable[[Writing], T]) -> T:
        return self._transact([change])[0]

    def _transact(self, changes: list[Callable[[Writing], T]]) -> list[T]:
        def attempt() -> tuple[Writing, list[T]]:
            with self._env.begin(write=True) as lmdb_txn:
                txn, results = Writing(lmdb_txn, self._tables, counts, self._inherit, self._dc), []
                for change in changes:
                    txn.counts["changes"] += 1
                    results.append(change(txn))
                for name, value in self._unsaved.items():
                    txn.put(Table.META, name.encode(), value)
                txn.counts["time_ms"] = max(txn.counts["time_ms"], self.time_ms())
                txn.finish()
                txn.outdate(self._hot)
            return txn, results

        self._read_txn.abort()  # LMDB can grow its map only while no transaction is open.
        counts = self.now.counts
        try:
            txn, results = self._growing(attempt)
            counts, self._unsaved = txn.counts, {}
        finally:
            self._show(counts)
        self.on_commit(txn)
        return results

    def _growing(self, write: Callable[[], T]) -> T:
        try:
            while True:
                try:
                    return write()
                except lmdb.MapFullError:
                    self._env.set_mapsize(2 * self._env.info()["map_size"])
        except lmdb.Error as error:
            raise DiskFull(f"cannot write to {self._folder} ({error}); free some space on its disk") from None

    def _show(self, counts: Counts) -> None:
        self._read_txn = self._env.begin()
        self.now = Committed(self._read_txn, self._tables, counts, self._inherit, self._hot)

    def drop_queue(self) -> None:
        """Changes that are still queued are lost, as in a crash. None of them was acknowledged."""
        self._queue.clear()

    def close(self) -> None:
        self.drop_queue()
        self._env.close()
        self._lock.close()

    def _commit_queue(self) -> None:
        queue, self._queue, self._due_at = self._queue, [], math.inf
        started = self._clock()
        self._commit_together([(change, done) for change, done in queue if not done.cancelled()])
        if len(queue) > 2:  # A lone writer, even with an acknowledgement riding along, is never kept waiting.
            ended = self._clock()
            self._rest_until = ended + min(REST_FACTOR * (ended - started), MAX_REST_S)

    def _commit_together(self, group: list[tuple[Callable[[Writing], Any], asyncio.Future[Any]]]) -> None:
        if not group:
            return
        try:
            results = self._transact([change for change, _ in group])
        except Exception as error:
            if len(group) == 1:
                group[0][1].set_exception(error)
            else:
                for alone in group:  # So that the change at fault takes no other with it.
                    self._commit_together([alone])
        else:
            for (_, done), result in zip(group, results, strict=True):
                if not done.cancelled():
                    done.set_result(result)
