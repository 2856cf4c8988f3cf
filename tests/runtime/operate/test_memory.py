import subprocess
import sys

import pytest

BURST = """
import gc, sys
from geolayer.actors.meter import process_stats
from geolayer.actors.net.world import tune_for_messages
from geolayer.runtime.operate.memory import give_back

tune_for_messages()
frozen_blocks, before = sys.getallocatedblocks(), process_stats()["memory_bytes"]
cycle = [b"x" * 20_000 for _ in range(5000)]
cycle.append(cycle)
pinned = b"x" * 20_000 + bytes(1)
del cycle
kept = process_stats()["memory_bytes"]
give_back(frozen_blocks)
print(kept - before, process_stats()["memory_bytes"] - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only glibc can be told to")
def test_what_a_burst_left_in_cycles_and_in_the_allocator_is_given_back():
    kept, left = map(int, subprocess.check_output([sys.executable, "-c", BURST]).split())
    assert kept > 90e6 and left < 5e6
