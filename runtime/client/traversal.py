"""Building a traversal, in the manner of Gremlin. Nothing is sent until a step that gives a result."""

from collections.abc import Callable, Coroutine, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

from ...actors.records import id_of
from ...actors.traversal.language.calls import Instruction
from ...actors.traversal.language.values import Bytecode, Predicate
from ...model.errors import InvalidInput, unknown
from ...model.items import MAX_LABEL_BYTES, Edge, Vertex, pack_body, unpack_body

T = TypeVar("T")
Run = TypeVar("Run")

MAX_HOPS = 100
MAX_STEPS = 1000  # With each repeat counted in full.
_ANYTHING: Any = object()
_COMPARISONS = {"eq": "eq", "ne": "neq", "lt": "lt", "le": "lte", "gt": "gt", "ge": "gte", "within": "within"}


@dataclass(frozen=True)
class Steps(Generic[Run]):
    """Each step returns a new traversal, so that a prefix can be kept and continued in several ways."""

    _run: Run
    _steps: tuple[Instruction, ...] = ()
    _on_edges: bool = False
    _work: int = 0

    def out(self, *labels: str) -> Self:
        """To the targets of the outgoing edges that have one of these labels, or any if none is given."""
        return self._hop("out", labels)

    def in_(self, *labels: str) -> Self:
        return self._hop("in", labels)

    def both(self, *labels: str) -> Self:
        """A self-loop is followed twice, once in each direction."""
        return self._hop("both", labels)

    def out_e(self, *labels: str) -> Self:
        """To the outgoing edges themselves."""
        return self._hop("outE", labels)

    def in_e(self, *labels: str) -> Self:
        return self._hop("inE", labels)

    def both_e(self, *labels: str) -> Self:
        return self._hop("bothE", labels)

    def in_v(self) -> Self:
        """From edges to their targets."""
        return self._end("inV")

    def out_v(self) -> Self:
        """From edges to their sources."""
        return self._end("outV")

    def other_v(self) -> Self:
        """From edges to the end that the traversal did not come from."""
        return self._end("otherV")

    def has(self, name: str, value: Any = _ANYTHING, /, **comparisons: Any) -> Self:
        """Keep the items that have a property: at all, with a value, or as `eq`, `ne`, `lt`, `le`, `gt`, `ge` and
        `within` say, as in `has("age", ge=18, lt=65)`. True is not 1, and neither is more than the other."""
        given = [*comparisons.items(), *([] if value is _ANYTHING else [("eq", value)])]
        tests = [_predicate(name, test, operand) for test, operand in given]
        wanted = [Predicate("and", tests)] if len(tests) > 1 else tests
        return self._then("has", *texts("property name", [name]), *wanted)

    def has_label(self, *labels: str) -> Self:
        return self._then("hasLabel", texts("label", labels))

    def dedup(self) -> Self:
        """Keep the first traverser at each item."""
        return self._then("dedup")

    def order(self, *names: str, descending: bool | Sequence[bool] = False) -> Self:
        """Sort by these properties and then by id, or with none by id alone.

        Values go by kind: booleans, numbers, text, lists, dicts, bytes. `descending` reverses that too. Items whose
        value is missing, None or NaN come last either way.
        """
        flags = [descending] * len(names) if isinstance(descending, bool) else list(map(bool, descending))
        if len(flags) != len(names):
            raise InvalidInput("descending is one flag, or one for each property")
        keys = list(zip(texts("property name", names), flags, strict=True))
        ids_descend = not names and descending is True
        return self._then("sort", keys, ids_descend)

    def limit(self, count: int) -> Self:
        return self._then("limit", whole_number("limit", count, 2**62))

    def repeat(self, steps: Callable[[Self], Self], times: int, *, emit: bool = False, unique: bool = False) -> Self:
        """Take `steps` over and over, as in `repeat(lambda t: t.out("knows"), 3)`.

        `emit` keeps where each round ends, not only the last: up to `times` hops, nearest first. `unique` never comes
        back to an item, the start included, which makes it a breadth-first search.
        """
        body = steps(replace(self, _steps=(), _work=0)) if callable(steps) else None
        if not isinstance(body, Steps) or body._on_edges != self._on_edges:
            raise InvalidInput("repeat takes a function whose steps end on the kind of item that they start from")
        times = whole_number("times", times, MAX_HOPS)
        return self._then(
            "rounds", Bytecode(list(body._steps)), times, bool(emit), bool(unique), work=1 + times * body._work
        )

    def _hop(self, name: str, labels: Sequence[str]) -> Self:
        if self._on_edges:
            raise InvalidInput("the traversal is on edges; go to their ends first with in_v(), out_v() or other_v()")
        return self._then(name, *texts("label", labels), on_edges=name.endswith("E"))

    def _end(self, name: str) -> Self:
        if not self._on_edges:
            raise InvalidInput("the traversal is on vertices; go to their edges first with out_e(), in_e() or both_e()")
        return self._then(name, on_edges=False)

    def _then(self, *step: Any, work: int = 1, on_edges: bool | None = None) -> Self:
        if self._work + work > MAX_STEPS:
            raise InvalidInput(f"a traversal takes at most {MAX_STEPS:,} steps, with each repeat counted in full")
        on_edges = self._on_edges if on_edges is None else on_edges
        return type(self)(self._run, (*self._steps, list(step)), on_edges, self._work + work)


class AsyncTraversal(Steps[Callable[[Sequence[Instruction], str], Coroutine[Any, Any, Any]]]):
    async def ids(self) -> list[str]:
        return [id_of(key) for key in await self._run(self._steps, "keys")]

    async def count(self) -> int:
        return await self._run(self._steps, "count")

    async def items(self) -> list[Any]:
        """The `Vertex` or `Edge` that each traverser is at."""
        return [path[0] for path in await self._run(self._steps, "items")]

    async def values(self, name: str, *more: str) -> list[Any]:
        """One property from each item that has it; or for several, a tuple from every item, with None for gaps."""
        items = await self.items()
        if more:
            return [tuple(map(item.props.get, (name, *more))) for item in items]
        return [item.props[name] for item in items if name in item.props]

    async def path(self) -> list[tuple[Vertex | Edge, ...]]:
        """The items that each traverser stood on, from its start. Edges are among them where it took edge steps."""
        return await self._run(self._steps, "paths")


class Traversal(Steps[tuple[AsyncTraversal, Callable[[Coroutine[Any, Any, Any]], Any]]]):
    """The same results as `AsyncTraversal` gives, waited for."""

    def ids(self) -> list[str]:
        return self._result(AsyncTraversal.ids)

    def count(self) -> int:
        return self._result(AsyncTraversal.count)

    def items(self) -> list[Any]:
        return self._result(AsyncTraversal.items)

    def values(self, name: str, *more: str) -> list[Any]:
        return self._result(lambda traversal: traversal.values(name, *more))

    def path(self) -> list[tuple[Vertex | Edge, ...]]:
        return self._result(AsyncTraversal.path)

    def _result(self, result: Callable[[AsyncTraversal], Coroutine[Any, Any, T]]) -> T:
        start, wait = self._run
        return wait(result(AsyncTraversal(start._run, self._steps)))


def _predicate(name: str, test: str, operand: Any) -> Predicate:
    if test not in _COMPARISONS:
        raise InvalidInput(unknown("comparison", test, _COMPARISONS))
    if test == "within":
        if isinstance(operand, str | bytes) or not isinstance(operand, Iterable):
            raise InvalidInput("within takes a list of values")
        operand = list(operand)
    (operand,) = unpack_body(pack_body("", {name: operand}))[1].values()  # As a property would hold it, if one could.
    if test in ("lt", "le", "gt", "ge") and (operand is None or isinstance(operand, dict)):
        return Predicate("within", [[]])  # Nothing is less or more than these.
    return Predicate(_COMPARISONS[test], [operand])


def texts(what: str, values: Iterable[object]) -> list[str]:
    """Labels or property names, each of which an item could have."""
    checked = []
    for value in values:
        if not isinstance(value, str):
            raise InvalidInput(f"a {what} is text, not {type(value).__name__}")
        if not (value.isascii() and len(value) <= MAX_LABEL_BYTES):
            pack_body(value if what == "label" else "", {value: None})
        checked.append(str.__str__(value))  # Plain text, be it from numpy or an enum.
    return checked


def whole_number(what: str, value: object, most: int) -> int:
    if type(value) is not int or not 0 <= value <= most:
        raise InvalidInput(f"{what} is {value!r}; give a whole number from 0 to {most:,}")
    return value
