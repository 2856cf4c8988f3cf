import datetime
import decimal

import numpy as np
import pandas as pd
import pytest
from geolayer import InvalidInput
from geolayer.model.items import MAX_ITEM_BYTES, MAX_NESTING, check_id, pack_body, padding, plain_body, unpack_body


def nested(depth):
    value = 1
    for _ in range(depth):
        value = [value]
    return value


def test_values_come_back_as_they_went_in():
    props = {"zero": 0, "none": None, "big": 2**64 - 1, "raw": b"\x00", "deep": nested(MAX_NESTING), "": {"é": 1.5}}
    assert unpack_body(pack_body("Label", props)) == ("Label", props)


def test_what_is_past_a_limit_or_cannot_be_stored_is_refused():
    loop, bomb = [], ["x"] * 1000
    loop.append(loop)
    for _ in range(5):
        bomb = [bomb] * 1000
    for value in (nested(MAX_NESTING + 1), loop, bomb, bytes(MAX_ITEM_BYTES), 2**64, {1: 2}, {3}, "\ud800"):
        with pytest.raises(InvalidInput):
            pack_body("", {"value": value})


@pytest.mark.parametrize("item_id", ["", 7, None, "é" * 121, "\ud800"])
def test_a_bad_id_is_refused(item_id):
    with pytest.raises(InvalidInput):
        check_id(item_id)


@pytest.mark.parametrize("size_bytes", [13, 128, 268, 270, 4096, 65_549, 70_000])
def test_padding_makes_an_item_of_the_size_asked_for(size_bytes):
    assert len(pack_body("", padding(size_bytes))) == size_bytes


@pytest.mark.parametrize(
    ("value", "plain"),
    [
        (np.int32(7), 7),
        (np.uint64(2**64 - 1), 2**64 - 1),
        (np.float32(0.5), 0.5),
        (np.float64(0.1), 0.1),
        (np.bool_(True), True),
        (np.str_("a"), "a"),
        (np.array(3), 3),
        (np.array([[1, 2], [3, 4]]), [[1, 2], [3, 4]]),
        ({"at": (np.int8(1), datetime.time(9, 30))}, {"at": [1, "09:30:00"]}),
        (datetime.date(2020, 2, 29), "2020-02-29"),
        (np.datetime64("2020-02-29"), "2020-02-29"),
        (np.datetime64("1960-02-29T10:15"), "1960-02-29T10:15:00"),
        (np.array(["1960-01-01T00:00:00.25", "NaT"], "datetime64[ns]"), ["1960-01-01T00:00:00.250000", None]),
        (pd.Timestamp("2020-01-01 00:00:00.000000001", tz="UTC"), "2020-01-01T00:00:00.000000001+00:00"),
        ([pd.NaT, pd.NA], [None, None]),
    ],
    ids=repr,
)
def test_numpy_values_dates_and_times_are_stored_as_plain_values(value, plain):
    assert repr(plain_body(None, {"x": value})) == repr(unpack_body(pack_body(None, {"x": value})))
    assert repr(plain_body(None, {"x": value})) == repr(("", {"x": plain}))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (pd.Timedelta(1), "'x' is a Timedelta; .*total_seconds"),
        (np.array([1], "timedelta64[ns]"), "'x' is a timedelta64; store a number"),
        ([decimal.Decimal(1)], "'x' is a Decimal; store str"),
        (np.complex64(1), "'x' is a complex64; use None"),
        (np.broadcast_to(0, (10**6, 10**6)), "larger than the limit"),
    ],
    ids=["timedelta", "array of timedeltas", "decimal", "complex", "vast array"],
)
def test_a_value_with_no_plain_form_is_refused_with_its_name_and_the_cure(value, message):
    with pytest.raises(InvalidInput, match=message):
        pack_body("", {"x": value})
