"""`mergeV` and `mergeE`: find what matches, or else create it.

With an id, the home creates the item only if it is absent. Whoever loses that race looks again, and finds a match.
"""

from dataclasses import dataclass
from typing import Any

from ....model.errors import Conflict, InvalidInput, NotFound
from ...records import Key
from ..language.calls import Call
from ..language.comparing import equal
from ..language.faults import MAX_ITEMS
from ..language.packing import pack_value
from ..language.values import (
    ID,
    IN,
    LABEL,
    MISSING,
    OUT,
    SINGLE,
    Bytecode,
    Edge,
    Token,
    Vertex,
    as_id,
    describe,
    keys_for,
    unboxed,
)
from .by import By, argument, itself
from .flow import Batch, Flow, Step, Traverser, batchwise
from .graph import Graph, Selection
from .plan import Builder, Plan
from .storable import name_of, stored_id, stored_label, stored_value, without_cardinality
from .writes import new_item

MAX_RACES = 8  # Each lost race means that another client created or deleted this very item in between.

Entries = dict[Any, Any]

_LATE_ENDS = {OUT: Token("Merge", "outV"), IN: Token("Merge", "inV")}


def _entries(given: Any, tokens: tuple[Token, ...], cardinality: Token = SINGLE) -> Entries:
    """A map that a merge was given, checked. `tokens` are the keys that it may have beside property names."""
    if given is not None and type(given) is not dict:
        raise InvalidInput(f"a merge takes maps, and was given {describe(given)}")
    entries = {}
    for key, value in (given or {}).items():
        if type(key) is str:
            entries[key] = stored_value(name_of("Property key", key), without_cardinality(value, cardinality))
        elif key not in tokens:
            allowed = ", ".join(["text", *map(repr, tokens)])
            raise InvalidInput(f"this map of a merge cannot have the key {describe(unboxed(key))}; it takes {allowed}")
        elif key == LABEL:
            entries[key] = stored_label(value)
        else:
            entries[key] = value if key in _LATE_ENDS and value == _LATE_ENDS[key] else stored_id(value)
    return entries


def _check_agreement(search: Entries, creation: Entries) -> None:
    for key in search.keys() & creation.keys():
        if not equal(search[key], creation[key]):
            raise InvalidInput(f"option(onCreate) cannot override values from merge() argument: {describe(key)}")


async def _find(graph: Graph, prefix: bytes, search: Entries) -> list[Key]:
    """By id, or else among the edges at an end, or else at every home."""
    ends = [keys_for(b"v", [search[way]])[0] if way in search else None for way in (OUT, IN)]
    wanted = {key: value for key, value in search.items() if type(key) is str}
    if ID in search:
        keys = keys_for(prefix, [search[ID]])
    elif start := ends[0] or ends[1]:
        arcs = await graph.arcs([start], (bool(ends[0]), (search[LABEL],) if LABEL in search else ()))
        keys = [arc.edge for arc in arcs[start] if not all(ends) or arc.neighbour == ends[1]]
    else:
        filters = [["has", key, value] for key, value in search.items()]
        keys = list(await graph.select(Selection(prefix, pack_value(filters)), (0, b""), MAX_ITEMS + 1))
    await graph.load(keys)
    return [
        key
        for key in keys
        if (body := graph.body(key))
        and search.get(LABEL, body[0]) == body[0]
        and all(equal(body[1].get(name, MISSING), value) for name, value in wanted.items())
        and all(end in (None, own) for end, own in zip(ends, graph.ends.get(key, ()), strict=False))
    ]


@dataclass(frozen=True)
class _Merge:
    kind: type[Vertex | Edge]
    tokens: tuple[Token, ...]
    search: By
    options: dict[str, By]

    @property
    def _prefix(self) -> bytes:
        return b"v" if self.kind is Vertex else b"e"

    async def change(self, batch: Batch, flow: Flow) -> Batch:
        searches = [_entries(given, self.tokens) for given in await self.search(batch, flow)]
        await flow.run.graph.load(keys_for(self._prefix, (search[ID] for search in searches if ID in search)))
        merged = []
        for each, search in zip(batch, searches, strict=True):
            for races in range(MAX_RACES + 1):
                try:
                    merged += await self._merge(each, search, flow)
                    break
                except (Conflict, NotFound) as error:
                    is_taken = any(map(flow.run.graph.exists, keys_for(self._prefix, [search.get(ID)])))
                    if races == MAX_RACES or (is_taken and isinstance(error, Conflict)):  # By one that does not match.
                        raise
                    flow.run.graph.forget()
            await flow.run.spend(1)
        return merged

    async def _merge(self, traverser: Traverser, search: Entries, flow: Flow) -> Batch:
        graph, bound = flow.run.graph, await self._with_ends(search, traverser, flow)
        if found := await _find(graph, self._prefix, bound):
            matches = [flow.run.move(traverser, self.kind(key)) for key in found]
            if on_match := self.options.get("onMatch"):
                changes = [_entries(given, ()) for given in await on_match(matches, flow)]
                await graph.update({key: change for key, change in zip(found, changes, strict=True) if change})
            return matches
        creation = _entries(await self._option("onCreate", traverser, flow), self.tokens)
        _check_agreement(search, creation)
        entries = await self._with_ends(creation | bound, traverser, flow)
        ends = await _existing_ends(entries, graph) if self.kind is Edge else None
        (key,) = await graph.create([new_item(entries, ends)])
        return [flow.run.move(traverser, self.kind(key))]

    async def _option(self, name: str, traverser: Traverser, flow: Flow) -> Any:
        return (await self.options[name]([traverser], flow))[0] if name in self.options else None

    async def _with_ends(self, entries: Entries, traverser: Traverser, flow: Flow) -> Entries:
        """With the ids that `Merge.outV` and `Merge.inV` stand for."""
        for way, token in _LATE_ENDS.items():
            if entries.get(way) == token:
                if token.name not in self.options:
                    raise InvalidInput(f"the map names {token}, so mergeE() needs option({token}, ...)")
                end = await self._option(token.name, traverser, flow)
                if type(end) is dict:
                    if not (found := await _find(flow.run.graph, b"v", _entries(end, (ID, LABEL)))):
                        raise InvalidInput(f"Vertex id could not be resolved from mergeE: nothing matches {token}")
                    end = Vertex(found[0])
                entries = entries | {way: stored_id(as_id(end))}
        return entries


async def _existing_ends(entries: Entries, graph: Graph) -> tuple[Key, Key]:
    for way in (OUT, IN):
        if way not in entries:
            raise InvalidInput(f"{way.name.title()} Vertex not specified in onCreate; a new edge needs {way}")
    src, dst = keys_for(b"v", [entries[OUT], entries[IN]])
    await graph.load([src, dst])
    for way, key in ((OUT, src), (IN, dst)):
        if not graph.exists(key):
            raise InvalidInput(f"Vertex id could not be resolved from mergeE: {entries[way]!r} does not exist")
    return src, dst


def _merge(call: Call, plan: Plan) -> Step:
    kind, tokens = (Vertex, (ID, LABEL)) if call.name == "mergeV" else (Edge, (ID, LABEL, OUT, IN))
    if len(call.args) > 1:
        raise call.misuse("a map or a traversal")
    search = argument(call.args[0], plan, lambda given: _entries(given, tokens)) if call.args else itself
    options: dict[str, By] = {}
    for args in call.take("option"):
        match args:
            case [Token("Merge", "onCreate" | "onMatch" as name), given, *cardinality] if len(cardinality) < 2:
                if type(given) is not Bytecode:
                    given = _entries(given, tokens if name == "onCreate" else (), *cardinality)
                    if name == "onCreate" and call.args and type(call.args[0]) is dict:
                        _check_agreement(_entries(call.args[0], tokens), given)
            case [Token("Merge", name), given] if kind is Edge:
                pass
            case _:
                raise Call("option", args).misuse("Merge.onCreate or Merge.onMatch, and a map or a traversal")
        options[name] = argument(given, plan)
    plan.writes += 1
    plan.upserts = True
    return batchwise(_Merge(kind, tokens, search, options).change)


STEPS: dict[str, Builder] = {"mergeV": _merge, "mergeE": _merge}
