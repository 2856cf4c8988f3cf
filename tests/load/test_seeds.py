import gc
import subprocess
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from geolayer.load.disasters import KINDS
from geolayer.load.seeds import METERED, run_seed


def test_a_hundred_seeds_show_no_violation():
    with ProcessPoolExecutor(2, get_context("spawn"), gc.set_threshold, gc.get_threshold()) as pool:
        results = list(pool.map(run_seed, range(100), chunksize=10))
    assert {seed: result.violations for seed, result in enumerate(results) if result.violations} == {}
    counts = sum((result.counts for result in results), Counter())
    for happening in (*KINDS, *METERED, "takeovers", "disks lost", "added", "retired", "salvages"):
        assert counts[happening] > 2
    assert counts["answered"] > 2 * counts["unanswered"] > 0


def test_a_seed_replays_exactly_in_another_process():
    code = "from geolayer.load.seeds import run_seed; print([run_seed(seed).fingerprint for seed in range(4)])"
    elsewhere = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    fingerprints = [run_seed(seed).fingerprint for seed in range(4)]
    assert elsewhere.stdout.strip() == str(fingerprints)
    assert len(set(fingerprints)) == 4
