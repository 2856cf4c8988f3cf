"""The scenarios' notation for values, and how an expected value is compared with a result."""

import json
import math
import re
from datetime import UTC, datetime
from decimal import Decimal
from uuid import UUID

from gremlin_python.process.traversal import Direction, Merge, T
from gremlin_python.statics import BigDecimal, long
from gremlin_python.structure.graph import Edge, Path, Property, Vertex, VertexProperty
from gremlin_python.structure.io.util import HashableDict


class Notation:
    """`vertices` are by name, and `edges` by `name-label->name`."""

    def __init__(self, vertices, edges):
        self._elements = {"v": vertices, "e": edges}

    def parse(self, text):
        if isinstance(text, dict):
            return {HashableDict.of(self.parse(key)): self.parse(value) for key, value in text.items()}
        if isinstance(text, list):
            return list(map(self.parse, text))
        found = re.fullmatch(r"(\w+)\[(.*)\](?:\.(\w+))?", text, re.DOTALL) if isinstance(text, str) else None
        if not found:
            return {"null": None, "true": True, "false": False}.get(text, text)
        kind, inner, suffix = found.groups()
        match kind:
            case "v" | "e":
                element = self._elements[kind].get(inner) or Vertex(inner)
                return element.id if suffix else element
            case "d":
                return float(inner) if suffix in (None, "d", "f", "m") else (long if suffix == "l" else int)(inner)
            case "l" | "s" | "p":
                items = list(map(self.parse, _split(inner)))
                return items if kind == "l" else Path([], items) if kind == "p" else set(map(HashableDict.of, items))
            case "m":
                return self.parse(json.loads(inner.replace('\\"', '"')))
            case "vp":
                owner, name, value = re.fullmatch(r"(.+?)-(.+?)->(.+)", inner).groups()
                return VertexProperty(None, name, self.parse(value), self._elements["v"][owner])
            case "prop":
                name, value = inner.split(",", 1)
                return Property(name, self.parse(value), None)
        simple = {"t": T.__getitem__, "D": lambda name: Direction[{"from": "OUT", "to": "IN"}.get(name, name)]}
        simple |= {"M": lambda name: Merge[snake_case(name)], "dt": datetime.fromisoformat, "uuid": UUID, "str": str}
        return simple[kind](inner) if kind in simple else text


def snake_case(name):
    return re.sub(r"(?<=[a-z])[A-Z]", lambda letter: f"_{letter[0]}", name).lower()


def _split(text):
    items, depth = [""], 0
    for letter in text:
        depth += (letter == "[") - (letter == "]")
        if letter == "," and not depth:
            items.append("")
        else:
            items[-1] += letter
    return items if text else []


def same(expected, actual):
    """Numbers are compared by value, since the store keeps no widths. A boolean is never a number."""
    if isinstance(actual, BigDecimal):
        actual = float(actual.value)
    if isinstance(actual, datetime) and not actual.tzinfo:  # As 3.7 gives it.
        actual = actual.replace(tzinfo=UTC)
    if isinstance(expected, bool) or isinstance(actual, bool):
        return expected is actual
    if isinstance(expected, float) and isinstance(actual, int | float | Decimal):
        return math.isclose(expected, actual, rel_tol=1e-12) or (math.isnan(expected) and math.isnan(actual))
    if isinstance(expected, Path):
        return isinstance(actual, Path) and same(expected.objects, actual.objects)
    if isinstance(expected, list | tuple):
        return isinstance(actual, list | tuple) and len(expected) == len(actual) and all(map(same, expected, actual))
    if isinstance(expected, set):
        return isinstance(actual, set | list) and same_in_any_order(list(expected), list(actual))
    if isinstance(expected, dict):
        return isinstance(actual, dict) and same_in_any_order(list(expected.items()), list(actual.items()))
    if isinstance(expected, Property | VertexProperty):
        return type(expected) is type(actual) and expected.key == actual.key and same(expected.value, actual.value)
    if isinstance(expected, Vertex | Edge):
        return type(expected) is type(actual) and (expected.id, expected.label) == (actual.id, actual.label)
    return expected == actual


def same_in_any_order(expected, actual):
    left = list(actual)
    for wanted in expected:
        place = next((i for i, each in enumerate(left) if same(wanted, each)), None)
        if place is None:
            return False
        del left[place]
    return not left
