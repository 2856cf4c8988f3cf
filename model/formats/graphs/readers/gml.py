"""GML, as networkx, igraph, Gephi and yEd write it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ....errors import InvalidInput
from ....items import Props
from ...text import count_lines
from ..options import ImportOptions, find_column
from ..overrides import attribute_meanings, attribute_roles, take_role
from ..source import EdgeRow, Source, Sources, VertexRow
from ..values import IGNORED
from .gml_syntax import graph_entries

_START = re.compile(r'(?>(\s*+(?!graph\b)\w++\s++("[^"]*+"|[\d.]++))*)\s*+graph\s*+\[', re.IGNORECASE)
_ENDS = ("source", "target")


def is_gml(path: Path, lines: list[str]) -> bool:
    """`lines` are the first that are no comments."""
    return ".gml" in map(str.lower, path.suffixes) or _START.match("".join(lines[:20])) is not None


def read_gml(path: Path, options: ImportOptions) -> Sources:
    graph = _Graph(path, options)
    ids, id_name, notes = graph.choose_ids()
    vertex_names = {name: "" for name in graph.node_names if name not in ("id", id_name)}
    edge_names = {name: "" for name in graph.edge_names if name not in _ENDS}
    vertex_roles = attribute_roles(vertex_names, options, ["label"], home=True)
    edge_roles = attribute_roles(edge_names, options, ["label"], home=False)
    undirected = not graph.settings.pop("directed", False)
    counts_edges = bool(graph.settings.pop("multigraph", False)) and graph.keys_are_numbers
    counts_edges &= "key" in edge_names and not options.is_property("key")

    def vertices() -> Iterator[VertexRow]:
        for line, node in graph.items("node"):
            own = str(node.pop("id"))
            node.pop(id_name, None)
            label, dc = take_role(node, vertex_roles, "label"), take_role(node, vertex_roles, "home")
            yield VertexRow(line, ids[own] if ids else own, label, node, dc or None)

    def edges() -> Iterator[EdgeRow]:
        for line, edge in graph.items("edge"):
            ends = [str(edge.pop(end)) for end in _ENDS]
            if ids and (missing := [end for end in ends if end not in ids]):
                raise InvalidInput(f"{path} line {line}: no node has the id {missing[0]}; add it, or remove the edge")
            if counts_edges:
                edge.pop("key", None)
            src, dst = (ids[end] for end in ends) if ids else ends
            yield EdgeRow(line, None, src, dst, take_role(edge, edge_roles, "label"), edge, undirected)

    vertex_columns = {"id": "what edges refer to", id_name: "id"} | attribute_meanings(vertex_names, vertex_roles)
    edge_columns = {end: end for end in _ENDS} | attribute_meanings(edge_names, edge_roles)
    edge_columns |= {"key": IGNORED} if counts_edges else {}
    if undirected and not (options.directed or options.undirected):
        notes.append("the graph lacks `directed 1`, so each edge is stored both ways; --directed stores each once")
    if graph.settings:
        notes.append(f"the graph's own attributes are not stored: {', '.join(graph.settings)[:200]}")
    length = count_lines(path)
    return Sources(
        [Source(str(path), "GML nodes", vertex_columns, vertices, length)] if graph.node_names else [],
        [Source(str(path), "GML edges", edge_columns, edges, length)],
        [f"{path}: {note}" for note in notes],
    )


class _Graph:
    """What a first reading finds."""

    def __init__(self, path: Path, options: ImportOptions) -> None:
        self.settings: Props = {}
        self.node_names: dict[str, None] = {}
        self.edge_names: dict[str, None] = {}
        self.keys_are_numbers = True  # networkx numbers the parallel edges of a multigraph.
        self._path, self._options = path, options
        self._labels: dict[str, Any] = {}  # By id.
        for line, key, value in graph_entries(path, options.encoding):
            if key.lower() == "node":
                self._check(line, key, value, "id")
                self.node_names |= dict.fromkeys(value)
                if str(value["id"]) in self._labels:
                    raise InvalidInput(f"{path} line {line}: the id {value['id']!r} is used twice; give each its own")
                self._labels[str(value["id"])] = value.get("label")
            elif key.lower() == "edge":
                self._check(line, key, value, *_ENDS)
                self.edge_names |= dict.fromkeys(value)
                self.keys_are_numbers &= isinstance(value.get("key", 0), int)
            elif key.lower() == "directed":
                if str(value).lower() not in ("0", "1", "true", "false"):
                    raise InvalidInput(f"{path} line {line}: directed is {value!r:.40}; write 0 or 1")
                self.settings["directed"] = str(value).lower() in ("1", "true")
            else:
                self.settings[key] = bool(value)

    def items(self, kind: str) -> Iterator[tuple[int, Props]]:
        entries = graph_entries(self._path, self._options.encoding)
        return ((line, value) for line, key, value in entries if key.lower() == kind)

    def choose_ids(self) -> tuple[dict[str, str], str, list[str]]:
        """The vertices' ids by GML's, unless they are the same; the attribute that gives them; and notes.

        networkx numbers the nodes, and writes their names as labels.
        """
        options = self._options
        given = find_column(options.id_column, self.node_names)
        if given and given != "id":
            ids = {}
            for line, node in self.items("node"):
                self._check(line, "node", node, given)
                ids[str(node["id"])] = str(node[given])
            return ids, given, []
        is_taken = options.is_property("label") or find_column(options.label_column, ["label"])
        if given or is_taken or "label" not in self.node_names:
            return {}, "id", []
        ids = {own: str(label) for own, label in self._labels.items() if isinstance(label, str | int) and label != ""}
        if len(set(ids.values())) == len(self._labels):
            return ids, "label", ["the nodes' labels are the ids, as in networkx; --id-column id takes their numbers"]
        return {}, "id", ["not each node has a label of its own, so `id` gives the ids; --id-column names another"]

    def _check(self, line: int, kind: str, item: Any, *names: str) -> None:
        for name in names:
            if not isinstance(item, dict) or not isinstance(item.get(name), str | int | float):
                raise InvalidInput(f"{self._path} line {line}: the {kind} needs one {name}, a number or a text; add it")
