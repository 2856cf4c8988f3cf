"""GraphML, streamed. networkx's reader holds the whole document, and merges edges that share an id."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from ....errors import InvalidInput
from ....items import MAX_ITEM_BYTES, Props
from ...text import MAX_LINE_CHARS, count_lines, open_bytes, open_text
from ..options import ImportOptions
from ..overrides import attribute_meanings, attribute_roles, take_role
from ..source import EdgeRow, Source, Sources, VertexRow, first_label
from ..values import JSON_LIST, Parser, declared_type, parser

MAX_GRAPHML_NESTING = 256

_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["'](?!(?i:utf))([\w.-]+)""")
_LABEL_NAMES = {"node": ("labelV", "labels", "label"), "edge": ("labelE", "label")}  # TinkerPop's, Neo4j's, plain.
_NEO4J_LABELS = {"node": "labels", "edge": "label"}  # APOC may write them only as XML attributes.
_OWN_ATTRIBUTES = {"id", "source", "target", "directed"}


class _Key(NamedTuple):
    domain: str
    name: str
    type: str
    parse: Parser


@dataclass(slots=True)
class _Element:
    tag: str
    line: int
    attributes: dict[str, str]
    data: Props = field(default_factory=dict)
    text: str = ""
    is_markup: bool = False  # It has elements inside, as yEd's drawing instructions do.


def read_graphml(path: Path, options: ImportOptions) -> Sources:
    with open_bytes(path) as file:
        declared = _DECLARED_ENCODING.match(file.read(256))
    encoding = options.encoding or (declared[1].decode() if declared else None)
    first_reading = _Reader(path, encoding)
    edge_ids = Counter(edge.attributes.get("id") for edge in first_reading.elements() if edge.tag == "edge")
    ids_are_unique = all(count == 1 for edge, count in edge_ids.items() if edge)
    del edge_ids
    vertex_roles, vertex_columns = _columns(first_reading, "node", options)
    edge_roles, edge_columns = _columns(first_reading, "edge", options)

    def vertices() -> Iterator[VertexRow]:
        for node in _Reader(path, encoding, skipped="edge").elements():
            if node.tag == "node":
                label, dc = take_role(node.data, vertex_roles, "label"), take_role(node.data, vertex_roles, "home")
                if label.startswith(":") and vertex_roles["label"] == "labels":
                    label = first_label(label[1:].split(":"), node.data)
                yield VertexRow(node.line, node.attributes.get("id", ""), label, node.data, dc or None)

    def edges() -> Iterator[EdgeRow]:
        for edge in _Reader(path, encoding, skipped="node").elements():
            if edge.tag == "edge":
                given, label = edge.attributes, take_role(edge.data, edge_roles, "label")
                edge_id = (given.get("id") or None) if ids_are_unique else None
                ends = given.get("source", ""), given.get("target", "")
                yield EdgeRow(edge.line, edge_id, *ends, label, edge.data, given["directed"] in ("false", "0"))

    length = count_lines(path)
    notes = []
    if first_reading.met_markup:
        notes.append(f"{path}: data that holds markup, such as drawing instructions, is ignored")
    if first_reading.unstored:
        notes.append(f"{path}: not stored: {', '.join(first_reading.unstored)[:300]}")
    if not ids_are_unique:
        notes.append(f"{path}: edge ids repeat, so every edge gets a new one")
    return Sources(
        [Source(str(path), "GraphML nodes", vertex_columns, vertices, length)],
        [Source(str(path), "GraphML edges", edge_columns, edges, length)],
        notes,
    )


def _columns(reader: "_Reader", domain: str, options: ImportOptions) -> tuple[dict[str, str], dict[str, str]]:
    """The names of the data that have a role, and the meaning of every name."""
    types = {key.name: key.type for key in reader.keys.values() if key.domain in (domain, "all")}
    roles = attribute_roles(types, options, _LABEL_NAMES[domain], home=domain == "node")
    return roles, attribute_meanings(types, roles)


class _Reader:
    """One reading of a document. The nodes or edges that are `skipped` come without their data."""

    def __init__(self, path: Path, encoding: str | None, skipped: str | None = None) -> None:
        self.keys: dict[tuple[str, str], _Key] = {}  # By domain and id: APOC gives nodes and edges the same ids.
        self.unstored: dict[str, None] = {}
        self.met_markup = False
        self._path = path
        self._skipped = skipped
        self._encoding = encoding
        self._defaults: dict[str, Props] = {"node": {}, "edge": {}}
        self._open: list[_Element] = []
        self._finished: list[_Element] = []
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text
        self._parser.EntityDeclHandler = self._refuse_entity

    def elements(self) -> Iterator[_Element]:
        """The nodes and edges, with their data."""
        with open_text(self._path, self._encoding) as file:
            try:
                position, unparsed = 0, 0
                for block in iter(partial(file.read, 2**16), ""):
                    self._parser.Parse(block)
                    unparsed = unparsed + len(block) if self._parser.CurrentByteIndex == position else 0
                    position = self._parser.CurrentByteIndex
                    if unparsed > MAX_LINE_CHARS:
                        raise InvalidInput(f"a tag is longer than the limit of {MAX_LINE_CHARS:,} characters")
                    yield from self._finished
                    self._finished.clear()
                self._parser.Parse("", True)
                yield from self._finished
            except InvalidInput as error:
                raise InvalidInput(f"{self._path} line {self._parser.CurrentLineNumber}: {error}") from None
            except expat.ExpatError as error:
                problem = f"not valid XML ({expat.ErrorString(error.code)}); correct it, or save the file again"
                raise InvalidInput(f"{self._path} line {error.lineno}: {problem}") from None

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        if not self._open and tag != "graphml":
            raise InvalidInput(f"the document is <{name}>, not <graphml>; save it as GraphML")
        if len(self._open) == MAX_GRAPHML_NESTING:
            raise InvalidInput(f"elements are nested deeper than the limit of {MAX_GRAPHML_NESTING} levels")
        if self._open and self._open[-1].tag in ("data", "default", "markup"):
            self._open[-1].is_markup = self.met_markup = True
            tag = "markup"
        elif tag == "hyperedge":
            raise InvalidInput("a hyperedge cannot be stored; write it as a node with an edge to each end")
        elif tag == "edge":
            undirected = self._open[-1].attributes.get("edgedefault") == "undirected"
            attributes.setdefault("directed", "false" if undirected else "true")
        elif tag == "key":
            key, domain = attributes.get("id", ""), attributes.get("for", "all")
            name, kind = attributes.get("attr.name", key), declared_type(attributes.get("attr.type", "string"))
            kind = JSON_LIST if "attr.list" in attributes else kind
            self.keys[domain, key] = _Key(domain, name, kind, parser(name, kind))
        elif tag in ("desc", "port"):
            self.unstored[f"<{tag}>"] = None
        self._open.append(_Element(tag, self._parser.CurrentLineNumber, attributes))

    def _text(self, text: str) -> None:
        element = self._open[-1]
        if element.tag in ("data", "default"):
            element.text += text
            if len(element.text) > MAX_ITEM_BYTES:
                raise InvalidInput(f"a value is larger than the limit of {MAX_ITEM_BYTES:,} bytes")

    def _end(self, _: str) -> None:
        element = self._open.pop()
        if element.tag in ("node", "edge"):
            element.data = self._defaults[element.tag] | element.data
            if not _OWN_ATTRIBUTES.issuperset(element.attributes):
                self._add_attributes(element)
            self._finished.append(element)
        elif element.tag in ("data", "default") and not element.is_markup and self._open[-1].tag != self._skipped:
            self._add_value(element, owner=self._open[-1])

    def _add_attributes(self, element: _Element) -> None:
        for name in sorted(element.attributes.keys() - _OWN_ATTRIBUTES):
            if name == _NEO4J_LABELS[element.tag]:
                element.data.setdefault(name, element.attributes[name])
                self.keys.setdefault((element.tag, f" {name}"), _Key(element.tag, name, "text", str))
            else:
                self.unstored[f"the {element.tag}s' XML attribute {name!r}"] = None

    def _add_value(self, element: _Element, owner: _Element) -> None:
        """A `data` element names its key, and a `default` is inside its key."""
        is_default = element.tag == "default"
        key_id = owner.attributes.get("id", "") if is_default else element.attributes.get("key", "")
        domain = owner.attributes.get("for", "all") if is_default else owner.tag
        key = self.keys.get((domain, key_id)) or self._find_key(domain, key_id)
        if not is_default and domain not in self._defaults:
            self.unstored[f"the {domain}'s {key.name!r}"] = None
        if key.type != "text" and not element.text.strip():
            return
        value = owner.data[key.name] = key.parse(element.text)
        if is_default:
            for domain, defaults in self._defaults.items():
                if key.domain in (domain, "all"):
                    defaults[key.name] = value

    def _find_key(self, domain: str, key_id: str) -> _Key:
        """Neo4j uses keys that it does not declare, and some writers declare them for another domain."""
        domains = ("all", "node", "edge", "graph")
        key = next((self.keys[other, key_id] for other in domains if (other, key_id) in self.keys), None)
        key = self.keys[domain, key_id] = (key or _Key(domain, key_id, "text", str))._replace(domain=domain)
        return key

    def _refuse_entity(self, name: str, *_: object) -> None:
        raise InvalidInput(f"the document declares the entity {name!r}; write its text in place")
