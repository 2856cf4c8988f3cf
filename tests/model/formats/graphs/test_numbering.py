from random import Random

import pyarrow as pa
import pytest
from geolayer.model.formats.graphs import numbering


@pytest.mark.parametrize("listed", [0, 2, 1000])
def test_ids_are_numbered_in_the_order_met_however_many_are_listed(monkeypatch, listed):
    monkeypatch.setattr(numbering, "LISTED_FOR_EACH", listed)
    random, numbers, expected = Random(1), {"first": 0}, {"first": 0}
    finder = numbering.Numbering(numbers)
    for _ in range(30):
        ids = [f"é{random.randrange(60)}" for _ in range(random.randrange(8))]
        found, new = finder.find(pa.array(ids, pa.string()))
        assert found.tolist() == [expected.setdefault(each, len(expected)) for each in ids]
        for each in new:
            numbers[each] = len(numbers)
        assert numbers == expected
