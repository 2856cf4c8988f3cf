"""Layouts choose where an offline job runs. Each is a function from a `Problem` to a site for every vertex."""

from collections.abc import Callable

from ...model.graph import Ints
from .best import best
from .central import central
from .in_place import in_place
from .layered import layered
from .problem import Problem
from .traffic import traffic

DEFAULT = "best"

LAYOUTS: dict[str, Callable[[Problem], Ints]] = {
    "best": best,
    "layered": layered,
    "traffic": traffic,
    "central": central,
    "in-place": in_place,
}
