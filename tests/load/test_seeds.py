import asyncio
import gc
import subprocess
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest
from geolayer.actors.dc.home import Home
from geolayer.actors.dc.log.outgoing import Entry, Log
from geolayer.actors.dc.ordering import Ordering
from geolayer.actors.dc.reads import Read
from geolayer.actors.dc.state.storage import Storage, Table, Writing
from geolayer.load.seeds import run_seed


def test_two_hundred_seeds_show_no_violation():
    with ProcessPoolExecutor(2, get_context("spawn"), gc.set_threshold, gc.get_threshold()) as pool:
        results = list(pool.map(run_seed, range(200), chunksize=10))
    assert {seed: result.violations for seed, result in enumerate(results) if result.violations} == {}
    counts = sum((result.counts for result in results), Counter())
    for happening in ("kill", "cut", "failover", "copies_created", "copies_evicted", "homes_moved", "resyncs"):
        assert counts[happening] > 10
    assert counts["answered"] > 3 * counts["unanswered"] > 0


def test_a_seed_replays_exactly_in_another_process():
    code = "from geolayer.load.seeds import run_seed; print([run_seed(seed).fingerprint for seed in range(4)])"
    elsewhere = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    fingerprints = [run_seed(seed).fingerprint for seed in range(4)]
    assert elsewhere.stdout.strip() == str(fingerprints)
    assert len(set(fingerprints)) == 4


def acknowledge_before_commit(monkeypatch):
    commit = Storage.commit

    def hasty(storage, change, **how):
        if not getattr(change, "__qualname__", "").startswith(Home.commit.__qualname__):
            return commit(storage, change, **how)
        rehearsal, done = storage._env.begin(write=True), asyncio.get_running_loop().create_future()
        done.set_result(change(Writing(rehearsal, storage._tables, storage.now.counts, storage._dc)))
        rehearsal.abort()
        done.get_loop().call_later(0.2, lambda: storage._lock.closed or commit(storage, change))
        return done

    monkeypatch.setattr(Storage, "commit", hasty)


def skipping(entry):
    def plant(monkeypatch):
        append = Log.append
        monkeypatch.setattr(
            Log,
            "append",
            lambda log, txn, dc, kind, *rest, **more: kind == entry or append(log, txn, dc, kind, *rest, **more),
        )

    return plant


def lose_tombstones(monkeypatch):
    """Copies are never told of a delete."""
    save = Ordering.save

    def forgetful(ordering, key, old, new, **how):
        return save(ordering, key, old._replace(holders=1 << ordering.site.dc) if new.body is None else old, new, **how)

    monkeypatch.setattr(Ordering, "save", forgetful)


def forget_receipts(monkeypatch):
    put = Writing.put
    monkeypatch.setattr(Writing, "put", lambda txn, table, *row: table == Table.RECEIPTS or put(txn, table, *row))


def ignore_sessions(monkeypatch):
    monkeypatch.setattr(Read, "accepts", lambda read, key, record, dc: record.home == dc or not read.terms.strong)


def serve_strong_reads_from_copies(monkeypatch):
    monkeypatch.setattr(
        Read,
        "accepts",
        lambda read, key, record, dc: record.home == dc or record.stamp >= read.terms.floors.get(key, 0),
    )


@pytest.mark.parametrize(
    ("plant", "caught_as"),
    [
        (acknowledge_before_commit, "lost_write"),
        (skipping(Entry.PUT), "differs between its home"),
        (skipping(Entry.ARC), "at_rest"),
        (lose_tombstones, "does not keep up to date"),
        (forget_receipts, "applied_twice"),
        (ignore_sessions, "session"),
        (serve_strong_reads_from_copies, "a strong read gave"),
    ],
    ids=[
        "early acknowledgement",
        "skipped invalidation",
        "skipped delta",
        "lost tombstone",
        "no receipts",
        "no floors",
        "weak",
    ],
)
def test_the_checker_catches_a_planted_bug(monkeypatch, plant, caught_as):
    plant(monkeypatch)
    assert any(caught_as in violation for seed in range(60) for violation in run_seed(seed).violations)
