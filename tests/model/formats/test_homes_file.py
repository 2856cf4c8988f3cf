import pytest
from geolayer.model.errors import InvalidInput
from geolayer.model.formats.homes_file import read_homes, write_homes
from geolayer.model.formats.topology_file import load_topology

TOPOLOGY = load_topology("alibaba-5")


def test_ids_come_back_as_written(tmp_path):
    ids = ["01", "1", 'a,"b"', "서울", "#tag", "# remark", " padded ", "id"]
    write_homes(tmp_path / "homes.csv", TOPOLOGY, ids, [0, 1, 2, 3, 4, 0, 1, 2])
    assert list(read_homes(tmp_path / "homes.csv", TOPOLOGY)) == [
        (n + 2, vertex, n % 5) for n, vertex in enumerate(ids)
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,londn", "line 3: unknown DC 'londn' .did you mean 'london'"),
        ("a,beijing", "line 3: the vertex 'a' has a home on line 2"),
        (",london", "line 3: the id is empty"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(tmp_path, row, message):
    (tmp_path / "homes.csv").write_text(f"id,dc\na,london\n{row}\n")
    with pytest.raises(InvalidInput, match=message):
        list(read_homes(tmp_path / "homes.csv", TOPOLOGY))
