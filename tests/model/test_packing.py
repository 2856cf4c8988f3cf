import subprocess
import sys

import msgpack
from geolayer.actors.records import Arc
from geolayer.model import packing
from geolayer.model.packing import as_array, column_of, has_repeats, one_by_one, packed, packed_like
from hypothesis import given, settings
from hypothesis import strategies as st

VALUES = st.lists(st.binary(max_size=4) | st.sampled_from([bytes(255), bytes(256), bytes(2**16)]), min_size=1)


@settings(derandomize=True, max_examples=50)
@given(VALUES, st.integers(0, 3))
def test_rows_packed_by_column_are_what_msgpack_makes_of_each(values, skipped):
    like, column = Arc(b"", True, "é", b"v", 0, 2**40), column_of([b"x"] * skipped + values)[skipped:]
    rows = packed_like(like, edge=packed(column), neighbour=packed(column))
    arcs = [like._replace(edge=value, neighbour=value) for value in values]
    assert rows.to_pylist() == list(map(msgpack.packb, arcs))
    assert msgpack.unpackb(as_array(rows[1:])) == list(map(list, arcs[1:]))


@settings(derandomize=True, max_examples=50)
@given(st.lists(st.binary(max_size=1), max_size=5))
def test_repeats_are_found_in_a_sorted_column(values):
    assert has_repeats(column_of(sorted(values))) == (len(set(values)) < len(values))


def test_a_long_column_comes_whole_and_in_order():
    values = [b"%d" % number for number in range(2 * packing.CACHED_ROWS + 1)]
    assert list(one_by_one(column_of(values))) == values


def test_what_a_dc_does_with_columns_does_not_import_pandas():
    program = """
import sys
from geolayer.model.packing import *
keys = column_of([b"b", b"a"])
rows = sorted_by(batch_of({"key": joined(b"v", packed(keys)), "home": small_numbers(b"ab")}), "key")
rows.filter(among(rows["key"], [b"a"])), lengths(keys), has_repeats(keys), as_array(keys)
sys.exit("pandas" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
