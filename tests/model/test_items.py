import pytest
from geolayer import InvalidInput
from geolayer.model.items import MAX_ITEM_BYTES, MAX_NESTING, check_id, pack_body, padding, unpack_body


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
