"""Seeded fault runs on virtual time:  python benchmarks/faults.py 0 10000

To replay one seed, give it alone.
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from geolayer.load.seeds import run_seed

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("first", type=int)
    parser.add_argument("end", type=int, nargs="?")
    parser.add_argument("--processes", type=int)
    arguments = parser.parse_args()

    seeds, totals, failed = range(arguments.first, arguments.end or arguments.first + 1), Counter[str](), 0
    with ProcessPoolExecutor(arguments.processes) as pool:
        results = pool.map(run_seed, seeds, chunksize=10) if len(seeds) > 1 else map(run_seed, seeds)
        for seed, result in zip(seeds, results, strict=True):
            totals += result.counts
            failed += bool(result.violations)
            for violation in result.violations:
                print(f"seed {seed}: {violation}", flush=True)
            if seed % 500 == 499:
                print(f"through seed {seed}: {failed} with a violation", file=sys.stderr)
    print(
        f"{len(seeds):,} seeds, {failed:,} with a violation;", ", ".join(f"{n:,} {name}" for name, n in totals.items())
    )
    sys.exit(bool(failed))
