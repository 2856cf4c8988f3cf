from itertools import cycle

import networkx as nx
import pytest
from tinkerpop.endpoint import Endpoint, drivers
from tinkerpop.graphs import FILES, read_graph
from tinkerpop.runner import CORE_STEPS, WAYS, Runner
from tinkerpop.scenarios import read_scenarios

SHORTEST_PATHS = "Paths/g_V_shortestpath"  # Its table leaves out the paths of three edges, so networkx judges it.


@pytest.fixture(scope="module")
def tinkerpop(shared):
    return shared / "data" / "tinkerpop"


@pytest.fixture(scope="module")
def scenarios(tinkerpop):
    return {each.name: each for each in read_scenarios(tinkerpop / "features")}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning:gremlin_python")
def test_every_scenario_of_tinkerpop_passes_or_is_excluded_by_a_rule(tinkerpop, scenarios):
    with Runner(tinkerpop) as runner:
        outcomes = {name: runner.run(each, *way) for (name, each), way in zip(scenarios.items(), cycle(WAYS))}
    assert {name for name, (kind, _) in outcomes.items() if kind in ("error", "wrong")} == {SHORTEST_PATHS}
    core = [outcomes[name].kind for name, each in scenarios.items() if each.steps <= CORE_STEPS]
    assert core.count("passed") > 0.95 * len(core) > 600


def test_the_runner_notices_a_wrong_answer(tinkerpop, tmp_path):
    scenario = 'Scenario: {}\nGiven the modern graph\nAnd the traversal of\n"""\ng.V().values("age").order()\n"""\n'
    scenario += "When iterated to list\nThen the result should be {}\n| result |\n{}\n"
    tables = {"right": (27, 29, 32, 35), "short": (27, 29, 32), "other": (27, 29, 32, 36), "swapped": (29, 27, 32, 35)}
    rows = {name: "\n".join(f"| d[{age}].i |" for age in ages) for name, ages in tables.items()}
    (tmp_path / "Ages.feature").write_text("".join(scenario.format(name, "ordered", rows[name]) for name in rows))
    with Runner(tinkerpop) as runner:
        kinds = [runner.run(each, "bytecode", "graphson").kind for each in read_scenarios(tmp_path)]
    assert kinds == ["passed", "wrong", "wrong", "wrong"]


def test_the_recipe_for_shortest_paths_finds_those_that_networkx_does(tinkerpop, scenarios):
    with Endpoint() as endpoint, drivers(endpoint.url) as (_, submit):
        vertices, edges = read_graph(tinkerpop / FILES["modern"], endpoint.db.topology.names)
        endpoint.wait(endpoint.db.put_many(vertices, edges))
        found = submit(scenarios[SHORTEST_PATHS].clauses[1].block)
    names = {each.id: each.props["name"] for each in vertices}
    graph = nx.Graph((names[edge.src], names[edge.dst]) for edge in edges)
    pairs = [(a, b) for a in graph for b in graph if a != b]
    assert sorted(found) == sorted(path for pair in pairs for path in nx.all_shortest_paths(graph, *pair))
