import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only glibc can be told to")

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
IN_A_THREAD = """
import sys, threading
from geolayer.actors.meter import process_stats
from geolayer.runtime.operate.memory import give_back

def burst():
    before = process_stats()["memory_bytes"]
    for _ in range(2):  # The first teaches the allocator to keep as much at the end of its heap.
        bytearray(2**22)
    kept = process_stats()["memory_bytes"]
    give_back(sys.getallocatedblocks())
    print(kept - before, process_stats()["memory_bytes"] - before)

threading.Thread(target=burst).start()
"""
INTERNING = """
import sys
from geolayer.actors.meter import process_stats
from geolayer.runtime.operate.memory import give_back, size_interned_strings

names = [sys.intern(f"name {number}") for number in range(40_000)]  # About what a DC's modules have.
if sys.argv[1] == "sized":
    size_interned_strings()
give_back(0)
before = process_stats()["memory_bytes"]
for number in range(500_000):
    sys.intern(f"passing {number}")
give_back(0)
print(process_stats()["memory_bytes"] - before)
"""
LOAD = """
import asyncio, threading
from geolayer.actors.meter import process_stats
from geolayer.runtime.operate import memory

async def main():
    memory.PERIOD_S, memory.LOOK_S, is_loading = 0.02, 0.01, True
    memory.keep_giving_back(lambda: is_loading)
    before = process_stats()["memory_bytes"]
    [b"x" * 2**20 for _ in range(40)]
    await asyncio.sleep(0.1)
    loading, is_loading = process_stats()["memory_bytes"], False
    for _ in range(10):
        await asyncio.sleep(0.02)
    print(loading - before, process_stats()["memory_bytes"] - before)

threading.Thread(target=asyncio.run, args=[main()]).start()  # As Ray runs an actor's loop.
"""


def test_what_a_burst_left_in_cycles_and_in_the_allocator_is_given_back():
    kept, left = map(int, subprocess.check_output([sys.executable, "-c", BURST]).split())
    assert kept > 90e6 and left < 5e6


def test_what_a_burst_left_at_the_end_of_a_threads_heap_is_given_back():
    kept, left = map(int, subprocess.check_output([sys.executable, "-c", IN_A_THREAD]).split())
    assert kept > 4e6 and left < 5e5


@pytest.mark.skipif(sys.version_info[:2] == (3, 12), reason="it never frees an interned string")
def test_strings_that_come_and_go_take_no_more_memory_once_their_table_is_sized():
    unsized, sized = (int(subprocess.check_output([sys.executable, "-c", INTERNING, how])) for how in ("no", "sized"))
    assert sized < 5e5 < unsized


def test_what_a_load_frees_is_kept_until_it_is_over():
    loading, after = map(int, subprocess.check_output([sys.executable, "-c", LOAD]).split())
    assert loading > 35e6 and after < 5e6
