import subprocess
import sys

import msgpack
import numpy as np
import pyarrow as pa
import pytest
from geolayer.actors.records import Arc
from geolayer.model import packing
from geolayer.model.packing import (
    as_array,
    column_of,
    flattened,
    has_repeats,
    joined,
    one_by_one,
    order_of,
    packed,
    packed_like,
    stretches,
    unflattened,
)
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


@settings(derandomize=True, max_examples=50)
@given(st.lists(st.text(max_size=40), min_size=1))
def test_texts_are_packed_as_msgpack_packs_them(texts):
    assert joined(*packed(pa.array(texts, pa.string()))).to_pylist() == list(map(msgpack.packb, texts))


IDS = st.sampled_from(
    [
        st.integers(0, 10**4).map(b"edge-%d".__mod__),
        st.binary(max_size=3),
        st.binary(min_size=20, max_size=70),
        st.uuids().map(lambda id: id.hex.encode()),
        st.text("a\0", max_size=3).map(str.encode),
    ]
)


@settings(derandomize=True, max_examples=300)
@given(st.tuples(IDS, IDS).flatmap(lambda ids: st.lists(st.tuples(st.integers(0, 2), *ids))), st.integers(0, 2))
def test_rows_are_ordered_as_python_orders_them(rows, skipped):
    numbers = np.array([row[0] for row in rows], np.uint8)
    columns = [column_of([b"x"] * skipped + [row[at] for row in rows])[skipped:] for at in (1, 2)]
    assert [rows[at] for at in order_of(numbers, *columns)] == sorted(rows)


def test_a_column_that_is_sent_comes_back_and_one_whose_sizes_lie_is_refused():
    sizes, content = flattened(column_of([b"skipped", b"", b"a", bytes(700)])[1:])
    assert unflattened((sizes, bytes(content))).to_pylist() == [b"", b"a", bytes(700)]
    for bad in (sizes, content[1:]), (sizes[:-1], content):
        with pytest.raises(ValueError):
            unflattened(bad)


def test_stretches_cover_equal_neighbours():
    values = np.array([255, 255, 0, 255], np.uint8)
    assert [values[each].tolist() for each in stretches(values)] == [[255, 255], [0], [255]]
    assert list(stretches(values[:0])) == []


def test_a_long_column_comes_whole_and_in_order():
    values = [b"%d" % number for number in range(2 * packing.CACHED_ROWS + 1)]
    assert list(one_by_one(column_of(values))) == values


def test_what_a_dc_does_with_columns_does_not_import_pandas():
    program = """
import sys
from geolayer.model.packing import *
keys = column_of([b"b", b"a"])
rows = batch_of({"key": joined(b"v", *packed(keys)), "home": number_column(lengths(keys))})
taken(rows, order_of(lengths(keys), keys)), order_of(lengths(keys)), unflattened(flattened(keys)).to_pylist()
rows.filter(among(rows["key"], [b"a"])), has_repeats(keys), as_array(keys)
sys.exit("pandas" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
