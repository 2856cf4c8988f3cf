"""From instructions to calls: each step together with the modulators and labels that belong to it."""

from dataclasses import dataclass, field
from typing import Any

from ....model.errors import InvalidInput
from .values import GLOBAL, LOCAL, Bytecode, Long, describe

Instruction = list[Any]

LOOP_MODULATORS = ("emit", "until", "times")
MODULATORS = frozenset({"as", "by", "from", "to", "option", "with", *LOOP_MODULATORS})


@dataclass(slots=True)
class Call:
    name: str
    args: list[Any]
    modulators: list[Instruction] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    leading: tuple[str, ...] = ()  # The modulators of a `repeat` that were written before it.

    def take(self, name: str, most: int | None = None) -> list[list[Any]]:
        """The arguments of each modulator of this name. One that no step takes is refused."""
        taken = [args for each, *args in self.modulators if each == name]
        if most is not None and len(taken) > most:
            count = "one" if most == 1 else most
            raise InvalidInput(f"{self.name[0].upper()}{self.name[1:]} step can only have {count} {name} modulator")
        self.modulators = [each for each in self.modulators if each[0] != name]
        return taken

    def misuse(self, takes: str) -> InvalidInput:
        given = ", ".join(map(describe, self.args[:5])) or "nothing"
        return InvalidInput(f"{self.name}() takes {takes}, and was given {given}")

    def no_args(self) -> None:
        if self.args:
            raise self.misuse("no arguments")

    def only(self, takes: str = "one argument") -> Any:
        if len(self.args) != 1:
            raise self.misuse(takes)
        return self.args[0]

    def texts(self) -> list[str]:
        """Labels or property names. Null is one that nothing has."""
        if any(arg is not None and type(arg) is not str for arg in self.args):
            raise self.misuse("text")
        return self.args

    def integers(self, count: int) -> list[int]:
        if len(self.args) != count or any(type(arg) not in (int, Long) for arg in self.args):
            raise self.misuse("a whole number" if count == 1 else f"{count} whole numbers")
        return self.args

    def take_local(self) -> bool:
        """Whether the first argument is `Scope.local`. A scope is taken off the arguments."""
        if not self.args or self.args[0] not in (LOCAL, GLOBAL):
            return False
        scope, *self.args = self.args
        return scope == LOCAL


def calls_of(instructions: list[Instruction]) -> list[Call]:
    calls: list[Call] = []
    for name, *args in without_infix(instructions):
        last = calls[-1] if calls else None
        if name == "repeat" and last and last.name == "repeat" and not last.args:
            last.args, last.leading = args, tuple(each[0] for each in last.modulators)
        elif name in LOOP_MODULATORS:
            rivals = ("emit",) if name == "emit" else ("until", "times")
            if not last or last.name != "repeat" or any(each[0] in rivals for each in last.modulators):
                calls.append(Call("repeat", []))
            calls[-1].modulators.append([name, *args])
        elif name == "as":
            if not args or any(type(label) is not str for label in args):
                raise Call(name, args).misuse("labels")
            if not last:
                calls.append(Call("identity", []))
            calls[-1].labels += args
        elif name in MODULATORS and not (name == "to" and args and getattr(args[0], "kind", "") == "Direction"):
            host = next((call for call in reversed(calls) if call.name != "property"), None)
            if host is None:
                raise InvalidInput(f"{name}() modulates the step before it, and there is none")
            host.modulators.append([name, *args])
        else:
            calls.append(Call(name, args))
    return calls


def without_infix(instructions: list[Instruction]) -> list[Instruction]:
    """`a.or().b` as `or(a, b)`. `and` binds the tighter."""
    for name in ("or", "and"):
        if [name] in instructions:
            sides: list[list[Instruction]] = [[]]
            for instruction in instructions:
                if instruction == [name]:
                    sides.append([])
                else:
                    sides[-1].append(instruction)
            return [[name, *map(Bytecode, sides)]]
    return instructions
