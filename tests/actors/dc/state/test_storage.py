import asyncio
import resource
import signal
from contextlib import closing, contextmanager, suppress
from random import Random
from types import SimpleNamespace

import pytest
from geolayer import DiskFull, Error
from geolayer.actors.dc.state import folder, hot
from geolayer.actors.dc.state.migration import FORMAT_VERSION
from geolayer.actors.dc.state.storage import Storage
from geolayer.actors.dc.state.tables import Table
from geolayer.actors.records import Record, pack
from virtual import on_virtual_store


@contextmanager
def files_cannot_grow_past(size_bytes):
    """To LMDB this looks like a full disk: its writes fail."""
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_the_map_grows_by_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "FIRST_MAP_BYTES", 2**22)
    rows = [str(i).encode() for i in range(12)]
    with closing(Storage(tmp_path, 0, create=True, sync=False)) as storage:
        storage.commit_now(lambda txn: [txn.put(Table.META, row, bytes(2**20)) for row in rows])
    with closing(Storage(tmp_path, 0, create=False)) as storage:
        assert all(len(storage.now.get(Table.META, row)) == 2**20 for row in rows)


@pytest.mark.parametrize("max_bytes", [1000, hot.MAX_BYTES])
def test_a_record_that_was_read_lately_is_always_what_the_disk_has(tmp_path, monkeypatch, max_bytes):
    def change(txn):
        key, record = random.choice(keys), Record(stamp, 1, 0, 1, 1, random.choice([b"body", None]))
        random.choice(
            [
                lambda: txn.set_record(key, record),
                lambda: txn.forget(key),
                lambda: txn.put_packed(Table.ITEMS, [(key, pack(record))]),
                lambda: txn.put_new(Table.ITEMS, [(key, pack(record))]),
                lambda: txn.restamp_unshared({key: record}, lambda stamp: stamp + 1),
                lambda: random.random() < 0.1 and txn.forget_all(),
            ]
        )()
        if random.random() < 0.2:
            raise ZeroDivisionError

    monkeypatch.setattr(hot, "MAX_BYTES", max_bytes)
    random, keys = Random(1), [b"v%d" % number for number in range(6)]
    with closing(Storage(tmp_path, 0, create=True, sync=False)) as storage:
        for stamp in range(500):  # noqa: B007 (`change` uses it)
            with suppress(ZeroDivisionError):
                storage.commit_now(change)
            on_disk = dict(storage.now.records())
            assert storage.now.each_record(keys) == list(map(on_disk.get, keys))


async def test_a_change_that_fails_takes_none_of_its_group_with_it(tmp_path):
    def broken(txn):
        txn.put(Table.META, b"half", 1)
        raise ZeroDivisionError

    with closing(Storage(tmp_path, 0, create=True)) as storage:
        group = storage.commit(broken), storage.commit(lambda txn: txn.counts.update(n=1))
        assert not storage.now.counts["n"]
        failed, _ = await asyncio.gather(*group, return_exceptions=True)
        assert isinstance(failed, ZeroDivisionError)
        assert (storage.now.counts["n"], storage.now.get(Table.META, b"half")) == (1, None)


def test_data_that_is_in_use_missing_or_too_new_is_refused(tmp_path):
    with pytest.raises(Error, match="is gone"):
        Storage(tmp_path, 0, create=False)
    with closing(Storage(tmp_path, 0, create=True)) as storage:
        with pytest.raises(Error, match="in use"):
            Storage(tmp_path, 0, create=False)
        storage.commit_now(lambda txn: txn.put(Table.META, b"format", FORMAT_VERSION + 1))
    with pytest.raises(Error, match=f"format version {FORMAT_VERSION + 1}"):
        Storage(tmp_path, 0, create=False)


@on_virtual_store()
async def test_a_full_disk_refuses_writes_and_damages_nothing(bench):
    db, stored = bench.client("london"), []
    with files_cannot_grow_past(2 * 2**20):
        with pytest.raises(DiskFull, match="free some space"):
            for i in range(100):
                stored.append((await db.put_vertex(f"v{i}", props={"blob": bytes(100_000)})).id)
        bench.store.crash("london")
        bench.store.start("london")
        assert list((await db.read([f"v{i}" for i in range(100)])).vertices) == stored
    assert len(stored) > 5
    await db.put_vertex("after", props={"blob": bytes(100_000)})
    assert await bench.problems() == []


def test_pages_are_read_ahead_only_while_all_the_dcs_of_a_machine_fit_in_its_memory(tmp_path, monkeypatch):
    def reads_ahead(memory_bytes):
        monkeypatch.setattr(folder.psutil, "virtual_memory", lambda: SimpleNamespace(total=memory_bytes))
        with folder.open_environment(tmp_path / "london", create=False, sync=False) as env:
            return env.flags()["readahead"]

    for name in ("london", "seoul"):
        with closing(Storage(tmp_path / name, 0, create=True, sync=False)) as storage:
            storage.save("filler", bytes(2**20))
    assert reads_ahead(4 * 2**20) and not reads_ahead(2 * 2**20)
