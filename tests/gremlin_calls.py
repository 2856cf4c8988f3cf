"""Running Gremlin on a session, with no socket in between, so that it works on virtual time."""

from geolayer.actors.net.deadline import Deadline
from geolayer.actors.records import id_of
from geolayer.actors.traversal.language.values import Element, Path, Set, unboxed
from geolayer.actors.traversal.program import Program
from geolayer.runtime.gremlin.execution import Options, execute
from geolayer.runtime.gremlin.script import parse_script


def gremlin_at(bench, dc):
    """A function from a script to its results, in which an element is its id."""
    session = bench.store.session(bench.index(dc))

    async def run(script, **bindings):
        (bytecode,) = parse_script(script, bindings)
        program = Program(bytecode)
        options = Options.of(program.setup.options)
        values, bulks, _ = await execute(session, bytecode, program, options, Deadline(options.timeout_s))
        return [_plain(value) for value, bulk in zip(values, bulks, strict=True) for _ in range(bulk)]

    return run


def _plain(value):
    if isinstance(value, Element):
        return id_of(value.key)
    if isinstance(value, dict):
        return {_plain(unboxed(key)): _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | Path | Set):
        return list(map(_plain, getattr(value, "items", value)))
    return value
