"""Steps on text. Null stays null, and with `Scope.local` they work on each member of a list."""

from collections.abc import Callable
from typing import Any

from ....model.errors import InvalidInput
from ....model.items import MAX_ITEM_BYTES
from ..language.calls import Call
from ..language.faults import MAX_BYTES
from ..language.values import MISSING, Bytecode, Set, describe, flattened
from .by import argument
from .flow import Batch, Flow, Run, Step, batchwise, mapping, moved
from .plan import Builder, Plan

_PLAIN: dict[str, Callable[[str], Any]] = {
    "toUpper": str.upper,
    "toLower": str.lower,
    "trim": str.strip,
    "lTrim": str.lstrip,
    "rTrim": str.rstrip,
    "length": len,
}


def _reserve(length: int, run: Run) -> None:
    """Before text is made, as a few steps can double it over and over."""
    run.text_length += length
    if length > MAX_ITEM_BYTES or run.text_length > MAX_BYTES:
        raise InvalidInput(f"a traversal makes texts of up to {MAX_ITEM_BYTES:,} characters, and {MAX_BYTES:,} in all")


def _function(call: Call) -> Callable[[str], Any]:
    match call.name, call.args:
        case "substring", args:
            start, end = [*call.integers(2 if len(args) > 1 else 1), None][:2]
            return lambda text: text[start:end]
        case "split", [str() | None as separator]:
            return list if separator == "" else lambda text: [part for part in text.split(separator) if part]
        case "replace", [str() | None as old, str() | None as new]:
            return lambda text: text.replace(old, new) if old and new is not None else text
        case "split" | "replace", _:
            raise call.misuse("a separator" if call.name == "split" else "the old text and the new")
    call.no_args()
    return _PLAIN[call.name]


def _text(call: Call, plan: Plan) -> Step:
    local, function = call.take_local(), _function(call)
    old, new = call.args if call.name == "replace" else (None, None)

    def of_one(value: Any, run: Run) -> Any:
        if value is None:
            return None
        if type(value) is not str:
            takes = (
                "(local) step can only take string or list of strings"
                if local
                else "() step can only take string as argument"
            )
            raise InvalidInput(f"The {call.name}{takes}, and met {describe(value)}")
        _reserve(len(value) + (value.count(old) * (len(new) - len(old)) if old and new else 0), run)
        return run.made(function(value))

    def of_any(value: Any, run: Run) -> Any:
        if local and type(value) in (list, Set):
            return run.made([of_one(each, run) for each in flattened([value])])
        return of_one(value, run)

    return mapping(of_any)


def _concat(call: Call, plan: Plan) -> Step:
    if any(arg is not None and type(arg) not in (str, Bytecode) for arg in call.args):
        raise call.misuse("texts or traversals")
    # TinkerPop gives a child that starts with `inject` its incoming value first.
    args = [
        Bytecode([]) if type(arg) is Bytecode and arg.steps[:1] and arg.steps[0][0] == "inject" else arg
        for arg in call.args
    ]
    suffixes = [argument(arg, plan) for arg in args]

    async def change(batch: Batch, flow: Flow) -> Batch:
        def joined(row: tuple[Any, ...]) -> str | None:
            texts = [part for part in row if part is not None]
            if (wrong := next((part for part in texts if type(part) is not str), MISSING)) is not MISSING:
                raise InvalidInput(f"String concat() can only take string as argument, and met {describe(wrong)}")
            _reserve(sum(map(len, texts)), flow.run)
            return "".join(texts) if texts else None

        rows = zip([each.value for each in batch], *[await suffix(batch, flow) for suffix in suffixes], strict=True)
        return moved(batch, await flow.run.each(joined, list(rows)), flow.run)

    return batchwise(change)


STEPS: dict[str, Builder] = {**dict.fromkeys((*_PLAIN, "substring", "split", "replace"), _text), "concat": _concat}
