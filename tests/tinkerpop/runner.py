"""Running scenarios, and saying how each ended."""

import logging
import re
from collections import Counter
from contextlib import ExitStack
from typing import NamedTuple

from gremlin_python.driver.protocol import GremlinServerError
from gremlin_python.structure.graph import Edge, Path, Vertex

from .endpoint import Endpoint, drivers
from .graphs import FILES, read_graph
from .notation import Notation, same, same_in_any_order
from .translation import Untranslatable, translate

WAYS = [(form, format) for form in ("bytecode", "text") for format in ("graphbinary", "graphson")]

# What applications lean on most. The share that passes is given apart for the scenarios that call nothing else.
CORE_STEPS = set(
    [
        "V",
        "E",
        "out",
        "in",
        "both",
        "outE",
        "inE",
        "bothE",
        "outV",
        "inV",
        "otherV",
        "bothV",
        "has",
        "hasId",
        "hasLabel",
        "hasNot",
        "is",
        "where",
        "not",
        "and",
        "or",
        "filter",
        "id",
        "label",
        "values",
        "valueMap",
        "elementMap",
        "properties",
        "key",
        "value",
        "constant",
        "identity",
        "inject",
        "as",
        "select",
        "project",
        "path",
        "simplePath",
        "repeat",
        "times",
        "until",
        "emit",
        "loops",
        "union",
        "coalesce",
        "optional",
        "local",
        "dedup",
        "order",
        "by",
        "limit",
        "range",
        "skip",
        "tail",
        "count",
        "sum",
        "min",
        "max",
        "mean",
        "fold",
        "unfold",
        "group",
        "groupCount",
        "addV",
        "addE",
        "from",
        "to",
        "property",
        "drop",
        "mergeV",
        "mergeE",
        "option",
        "with",
        "eq",
        "neq",
        "lt",
        "lte",
        "gt",
        "gte",
        "inside",
        "outside",
        "between",
        "within",
        "without",
        "containing",
        "notContaining",
        "startingWith",
        "notStartingWith",
        "endingWith",
        "notEndingWith",
        "regex",
        "notRegex",
    ]
)

# With these tags TinkerPop marks what a graph is free to lack. They excuse a scenario only if it does not pass.
OPTIONAL = {
    "AllowNullPropertyValues": "null as a property's value, where GeoLayer removes the property",
    "UserSuppliedVertexPropertyIds": "ids of the user's choosing for properties",
    "GraphComputerOnly": "a graph computer",
}


class Outcome(NamedTuple):
    kind: str  # passed, excluded, error or wrong.
    why: str = ""


class Wrong(Exception):
    pass


class Runner:
    """Each toy graph has a store of its own."""

    def __init__(self, graphs_folder):
        self._folder, self._stack, self._stores, self._drivers = graphs_folder, ExitStack(), {}, {}

    def __enter__(self):
        logger = logging.getLogger("gremlinpython")  # It logs every error that it raises.
        self._stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        return self

    def __exit__(self, *exception):
        self._stack.close()

    def run(self, scenario, form, format):
        if scenario.graph is None:
            return Outcome("excluded", "TinkerPop gives it no traversal")
        if scenario.graph not in ("empty", *FILES):
            return Outcome("excluded", f"the {scenario.graph} graph, which has multi- and meta-properties")
        try:
            self._play(scenario, form, format)
            return Outcome("passed")
        except Untranslatable:
            return Outcome("excluded", "gremlinpython cannot say it as bytecode")
        except GremlinServerError as error:
            if refused := re.search(r"GeoLayer does not support ([^;]*)", error.status_message):
                return Outcome("excluded", "refused: " + re.sub(r" \(.*", "", refused[1]))
            outcome = Outcome("error", str(error))
        except Wrong as wrong:
            outcome = Outcome("wrong", str(wrong))
        excuses = [OPTIONAL[tag] for tag in sorted(scenario.tags & OPTIONAL.keys())]
        return Outcome("excluded", f"tagged as needing {excuses[0]}") if excuses else outcome

    def _store(self, graph):
        if graph not in self._stores:
            endpoint = self._stack.enter_context(Endpoint())
            if graph in FILES:
                endpoint.wait(
                    endpoint.db.put_many(*read_graph(self._folder / FILES[graph], endpoint.db.topology.names))
                )
            self._stores[graph] = endpoint, endpoint.wait(_notation(endpoint.db))
        return self._stores[graph]

    def _play(self, scenario, form, format):
        endpoint, notation = self._store(scenario.graph)
        if (scenario.graph, format) not in self._drivers:
            self._drivers[scenario.graph, format] = self._stack.enter_context(drivers(endpoint.url, format))
        g, submit = self._drivers[scenario.graph, format]
        bindings, prefix, script, result = {}, "g", "", None

        def ask(text):
            return submit(text, **bindings) if form == "text" else translate(text, g, bindings).to_list()

        if scenario.graph == "empty":
            g.V().drop().iterate()
        for clause in scenario.clauses[1:]:
            text = clause.text
            if text.startswith("the graph initializer"):
                submit(clause.block)
                notation = endpoint.wait(_notation(endpoint.db))
            elif found := re.fullmatch(r'using the (parameter|side effect) (\w+) defined as "(.*)"', text):
                name = found[2] if found[1] == "parameter" else f"{found[2]}_effect"
                bindings[name] = notation.parse(found[3])
                prefix += f'.withSideEffect("{found[2]}", {name})' * (found[1] != "parameter")
            elif text == "the traversal of":
                script = prefix + clause.block.removeprefix("g")
            elif text.startswith("iterated"):
                try:
                    result = ask(script)
                except GremlinServerError as error:
                    expected = any("will raise an error" in each.text for each in scenario.clauses)
                    if not expected or "does not support" in error.status_message or "internal" in error.status_message:
                        raise
                    result = error
                else:
                    result = _first(result) if text == "iterated next" else result
            elif found := re.fullmatch(r'the graph should return (\d+) for count of "(.*)"', text):
                if (count := len(ask(query := found[2].replace('\\"', '"')))) != int(found[1]):
                    raise Wrong(f"{query} gave {count} results and not {found[1]}, after {script}")
            else:
                _check(clause, result, notation, script)


async def _notation(db):
    vertices = {each.id: each async for each in db.scan_vertices()}
    names = {id: str(each.props.get("name")) for id, each in vertices.items()}
    shown = {id: Vertex(id, each.label) for id, each in vertices.items()}
    edges = {
        f"{names[e.src]}-{e.label}->{names[e.dst]}": Edge(e.id, shown[e.src], e.label, shown[e.dst])
        async for e in db.scan_edges()
    }
    return Notation({names[id]: vertex for id, vertex in shown.items()}, edges)


def _first(results):
    """What `next()` gives, as rows."""
    if not results:
        return []
    first = results[0].objects if isinstance(results[0], Path) else results[0]
    if isinstance(first, dict):
        return [{key: value} for key, value in first.items()] if len(first) != 1 else [first]
    return list(first) if isinstance(first, list | set) else [first]


def _check(clause, result, notation, script):
    text, expected = clause.text, list(map(notation.parse, clause.rows[1:]))
    if text.startswith("the traversal will raise an error"):
        wanted = re.search(r'text of "(.*)"', text)
        if isinstance(result, Exception) and wanted and wanted[1].lower() not in result.status_message.lower():
            raise result
        holds = isinstance(result, Exception)
    elif found := re.fullmatch(r"the result should have a count of (\d+)", text):
        holds = len(result) == int(found[1])
    else:
        holds = {
            "empty": lambda: not result,
            "ordered": lambda: same(expected, result),
            "unordered": lambda: same_in_any_order(expected, result),
            "of": lambda: all(any(same(choice, each) for choice in expected) for each in result),
        }[text.removeprefix("the result should be ")]()
    if not holds:
        raise Wrong(f"{script}\n  {text} {expected}\n  and it was {result}")


def summary(outcomes):
    kinds = Counter(outcome.kind for outcome in outcomes)
    judged = len(outcomes) - kinds["excluded"]
    return (
        f"{kinds['passed']:,} of {judged:,} passed ({kinds['passed'] / max(judged, 1):.1%}), "
        f"{kinds['error']} ended in an error, {kinds['wrong']} gave another answer; {kinds['excluded']:,} were excluded"
    )
