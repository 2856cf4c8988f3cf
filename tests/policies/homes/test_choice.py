import numpy as np
import pytest
from geolayer.model.errors import InvalidInput
from geolayer.model.formats.scenario import Scenario
from geolayer.model.formats.topology_file import load_topology
from geolayer.model.graph import Graph, Ids
from geolayer.model.topology import MONTH_S
from geolayer.model.trace import Trace
from geolayer.policies.homes.choice import choose_homes, expected_written_bytes, scenario_users
from geolayer.policies.homes.problem import Settings
from social import line_topology

GRAPH = Graph(src=np.array([0]), dst=np.array([1]), home=np.array([0, 0, 0]), size_bytes=np.array([100, 200, 10]))


def scenario(folder, topology, places=("1.3,103.8", ",")):
    rows = [f"{vertex},{place}" for vertex, place in zip("ab", places, strict=True)]
    (folder / "vertices.csv").write_text("\n".join(["id,latitude,longitude", *rows]))
    return Scenario(folder, topology, GRAPH, Ids(["a", "b"], ["e"]))


def test_dcs_are_ranked_by_distance_where_a_user_has_coordinates_and_else_by_round_trip(tmp_path):
    topology = load_topology("alibaba-5")
    users, _ = scenario_users(scenario(tmp_path, topology))
    assert [[topology.names[dc] for dc in row[:3]] for row in users.preferred] == [
        ["singapore", "beijing", "london"],
        ["us-east", "us-west", "london"],
    ]


def test_what_had_to_be_assumed_is_noted(tmp_path):
    users, (ranking, writes) = scenario_users(scenario(tmp_path, line_topology(2)))
    assert "ranked by round trip" in ranking
    assert "rewritten once a month" in writes
    assert users.written_bytes.tolist() == [110, 200]


@pytest.mark.parametrize("place", ["91,0", "0,", "north,0", "nan,0"])
def test_a_bad_coordinate_is_refused_with_its_line(tmp_path, place):
    with pytest.raises(InvalidInput, match=r"vertices.csv line 3: l\w+ is '.*'; give degrees"):
        scenario_users(scenario(tmp_path, line_topology(2), (",", place)))


@pytest.mark.parametrize(
    ("months", "items", "expected"),
    [([0, 0.5], [0, 2], [220, 0]), ([0, 1.5, 2], [0, 1, 1], [10, 360]), ([3], [1], [0, 200])],
)
def test_writes_are_scaled_to_a_month_and_the_latest_month_weighs_most(months, items, expected):
    count = len(items)
    columns = np.array(months) * MONTH_S, np.zeros(count, int), np.ones(count, bool), np.full(count, np.inf)
    history = Trace(*columns, np.arange(count + 1), np.array(items))
    assert expected_written_bytes(GRAPH, history) == pytest.approx(expected)


def test_an_edge_follows_its_source(tmp_path):
    choice = choose_homes(scenario(tmp_path, load_topology("alibaba-5")), "greedy", Settings())
    assert choice.scenario.graph.home.tolist() == [3, 0, 3]
    assert (choice.placement[2] == choice.placement[0]).all()


def test_a_missed_requirement_is_noted(tmp_path):
    settings = Settings(qos=(1,), copies=1, latency_ms=1)
    notes = choose_homes(scenario(tmp_path, load_topology("alibaba-5")), "k-random", settings).figures["notes"]
    assert "fewer than 90% of reads are under 1 ms" in notes[-2]
    assert "do not meet the required QoS" in notes[-1]
