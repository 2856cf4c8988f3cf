"""Steps that look back at where a traverser has been: by label, or along its whole path."""

from collections.abc import Sequence
from typing import Any

from ....model.errors import InvalidInput
from ..language.calls import Call, Instruction, without_infix
from ..language.predicates import Test, as_predicate, operands, test_of, with_operands
from ..language.values import MISSING, Bytecode, Path, Predicate, Token, boxed, describe
from .by import By, by_at, by_of, by_part, in_turn, itself, ring
from .filters import connective
from .flow import Batch, Flow, Run, Step, Trail, Traverser, batchwise, keeping, moved
from .plan import Builder, Plan, one_at_a_time


def look_up(traverser: Traverser, key: Any, run: Run, pop: str = "last") -> Any:
    """A key is sought in the map that the traverser is at, then among the side effects, then among its labels."""
    if type(traverser.value) is dict and (boxed_key := boxed(key)) in traverser.value:
        return traverser.value[boxed_key]
    if type(key) is not str:
        return MISSING
    if key in run.side_effects:
        return run.side_effects[key].value(run)
    found, trail = [], traverser.trail
    while trail:
        trail, value, labels = trail
        if key in labels:
            if pop == "last":
                return value
            found.append(value)
    if not found:
        return MISSING
    return found[-1] if pop == "first" or (pop == "mixed" and len(found) == 1) else run.made(found[::-1])


def required(traverser: Traverser, key: str, run: Run) -> Any:
    if (value := look_up(traverser, key, run)) is MISSING:
        raise InvalidInput(f"no label, side effect or map's key is called {key[:60]!r}; name a step with as()")
    return value


def _select(call: Call, plan: Plan) -> Step:
    pop, keys = "last", call.args
    match keys:
        case [Token("Column") as column]:
            return _mapping_by(by_part(column))
        case [Token("Pop", pop), *keys]:
            pass
    if len(keys) == 1 and type(keys[0]) is Bytecode:
        plan.looked_up.add(None)
        key_by, (by,) = by_of(keys, plan), in_turn(ring(call, plan), 1)

        async def computed(batch: Batch, flow: Flow) -> list[Any]:
            found = zip(batch, await key_by(batch, flow), strict=True)
            values = [MISSING if key is MISSING else look_up(each, key, flow.run, pop) for each, key in found]
            return await by_at(by, batch, values, flow)

        return _mapping_by(computed)
    if not keys or any(type(key) not in (str, Token) for key in keys):
        raise call.misuse("labels, a Column or a traversal")
    plan.looked_up.update(key for key in keys if type(key) is str)
    bys = in_turn(ring(call, plan), len(keys))

    async def selected(batch: Batch, flow: Flow) -> list[Any]:
        run = flow.run
        run.allot(len(batch) * len(keys))
        found = [await run.each(lambda each, key=key: look_up(each, key, run, pop), batch) for key in keys]
        columns = await columns_by(bys, batch, found, flow)
        if len(keys) == 1:
            return columns[0]
        rows = list(zip(*columns, strict=True))
        return await run.each(
            lambda row: run.made(dict(zip(keys, row, strict=True))) if is_full(row) else MISSING, rows
        )

    return _mapping_by(selected)


def is_full(row: Sequence[Any]) -> bool:
    return all(value is not MISSING for value in row)


async def columns_by(bys: list[By], batch: Batch, columns: list[list[Any]], flow: Flow) -> list[list[Any]]:
    """Each column through its `by`. The columns that share one go together, and so cost one round."""
    result, size = list(columns), len(batch)
    for by in dict.fromkeys(bys):
        shared = [i for i, each in enumerate(bys) if each is by]
        values = await by_at(by, batch * len(shared), (value for i in shared for value in columns[i]), flow)
        for n, i in enumerate(shared):
            result[i] = values[n * size : (n + 1) * size]
    return result


def _mapping_by(by: By) -> Step:
    async def change(batch: Batch, flow: Flow) -> Batch:
        return moved(batch, await by(batch, flow), flow.run)

    return batchwise(change)


def _project(call: Call, plan: Plan) -> Step:
    keys = call.texts()
    if not keys or len(set(keys)) < len(keys):
        raise call.misuse("keys that differ")
    bys = in_turn(ring(call, plan), len(keys))

    async def projected(batch: Batch, flow: Flow) -> list[Any]:
        flow.run.allot(len(batch) * len(keys))

        def as_map(row: tuple[Any, ...]) -> dict[str, Any]:
            return flow.run.made({key: value for key, value in zip(keys, row, strict=True) if value is not MISSING})

        return await flow.run.each(as_map, list(zip(*[await by(batch, flow) for by in bys], strict=True)))

    return _mapping_by(projected)


def path_of(traverser: Traverser) -> Path:
    items, labels, trail = [], [], traverser.trail
    while trail:
        trail, value, names = trail
        items.append(value)
        labels.append(list(names))
    return Path(items[::-1], labels[::-1])


def _paths(call: Call, plan: Plan) -> By:
    """Each traverser's path, as `from`, `to` and `by` shape it."""
    call.no_args()
    plan.keeps_paths = True
    ends = [Call(name, args[0]).only("a label") if (args := call.take(name, 1)) else None for name in ("from", "to")]
    bys = ring(call, plan)

    def cut(traverser: Traverser) -> Path:
        path = path_of(traverser)
        if ends == [None, None]:
            return path
        first, last = (
            _position(path, label, default) for label, default in zip(ends, (0, len(path.items)), strict=True)
        )
        if first > last:
            raise InvalidInput(f"the label {ends[0]!r} comes after {ends[1]!r} on the path; swap from() and to()")
        return Path(path.items[first : last + 1], path.labels[first : last + 1])

    async def shaped(batch: Batch, flow: Flow) -> list[Any]:
        paths = await flow.run.each(cut, batch)
        for turn, by in enumerate(bys):
            if by is not itself:
                places = [(n, i) for n, path in enumerate(paths) for i in range(turn, len(path.items), len(bys))]
                values = await by_at(by, [batch[n] for n, _ in places], (paths[n].items[i] for n, i in places), flow)
                for (n, i), value in zip(places, values, strict=True):
                    paths[n].items[i] = value
        return await flow.run.each(lambda path: flow.run.made(path) if is_full(path.items) else MISSING, paths)

    return shaped


def _position(path: Path, label: Any, default: int) -> int:
    if label is None:
        return default
    if not (found := [i for i, labels in enumerate(path.labels) if label in labels]):
        raise InvalidInput(f"the path has no label {describe(label)}; name a step with as()")
    return found[-1]


def _path_filter(call: Call, plan: Plan) -> Step:
    is_plain, simple = not call.modulators, call.name == "simplePath"
    paths = _paths(call, plan)
    if is_plain:
        return keeping(lambda each: _is_simple(each.trail) == simple)

    def passes(path: Any) -> bool:
        return path is not MISSING and (len(set(map(boxed, path.items))) == len(path.items)) == simple

    async def change(batch: Batch, flow: Flow) -> Batch:
        passed = await flow.run.each(passes, await paths(batch, flow))
        return [each for each, kept in zip(batch, passed, strict=True) if kept]

    return batchwise(change)


def _is_simple(trail: Trail) -> bool:
    seen = set()
    while trail:
        trail, value, _ = trail
        if (key := boxed(value)) in seen:
            return False
        seen.add(key)
    return True


def _where(call: Call, plan: Plan) -> Step:
    match call.args:
        case [Bytecode() as child]:
            return connective("and", [_with_variables(child)], plan)
        case [Predicate() as predicate]:
            return _comparison(None, predicate, call, plan)
        case [str() as start, Predicate() as predicate]:
            return _comparison(start, predicate, call, plan)
    raise call.misuse("a traversal, or a predicate of labels")


def _with_variables(child: Any) -> Any:
    """In `where`, a label at the start says where to begin, and one at the end where to arrive."""
    if type(child) is not Bytecode or not child.steps:
        return child
    steps: list[Instruction] = list(without_infix(child.steps))
    if steps[0][0] in ("and", "or", "not"):
        steps[0] = [steps[0][0], *map(_with_variables, steps[0][1:])]
    elif steps[0][0] == "as":
        steps[0] = ["select", Call("as", steps[0][1:]).only("one label at the start of where()")]
    if steps[-1][0] == "as":
        steps[-1] = ["where", Predicate("eq", [Call("as", steps[-1][1:]).only("one label at the end of where()")])]
    return Bytecode(steps, child.sources)


def _comparison(start: str | None, written: Predicate, call: Call, plan: Plan) -> Step:
    predicate = with_operands(as_predicate(written), lambda key: key[0] if type(key) is list and len(key) == 1 else key)
    keys = operands(predicate)
    if any(type(key) is not str for key in keys):
        raise InvalidInput(
            "the predicate of where() names one label or side effect; to test a value, use is() or has()"
        )
    plan.looked_up.update(filter(None, (start, *keys)))
    bys = in_turn(ring(call, plan), 1 + len(keys))

    async def change(batch: Batch, flow: Flow) -> Batch:
        flow.run.allot(len(batch) * len(keys))
        found = [
            [each.value if key is None else required(each, key, flow.run) for each in batch] for key in (start, *keys)
        ]
        rows = list(zip(*await columns_by(bys, batch, found, flow), strict=True))
        tests: dict[tuple[int, ...], Test] = {}  # A large side effect is indexed once, and not for each traverser.

        def passes(row: tuple[Any, ...]) -> bool:
            if not is_full(row):
                return False
            if (identity := tuple(map(id, row[1:]))) not in tests:
                values = iter(row[1:])
                tests[identity] = test_of(with_operands(predicate, lambda _: next(values)))
            return tests[identity](row[0])

        return [each for each, kept in zip(batch, await flow.run.each(passes, rows), strict=True) if kept]

    return one_at_a_time(batchwise(change), lambda _: not plan.lazy.isdisjoint(keys))


STEPS: dict[str, Builder] = {
    "select": _select,
    "project": _project,
    "path": lambda call, plan: _mapping_by(_paths(call, plan)),
    "simplePath": _path_filter,
    "cyclicPath": _path_filter,
    "where": _where,
}
