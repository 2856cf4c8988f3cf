"""The limits of a traversal, and the ways of failing that Gremlin's protocol tells apart."""

from ....model.errors import Error, InvalidInput, Unavailable

MAX_FRONTIER = 1_000_000
MAX_ITEMS = 200_000  # Read by one traversal.
MAX_BYTES = 256 * 2**20
MAX_LOOPS = 10_000
MAX_STEPS = 20_000
MAX_NESTING = 40  # Of traversals, predicates and collections in one another.
MAX_VALUE_PARTS = 4_000_000
MAX_MEMBERS = 40_000_000  # Of all the collections that one traversal makes.
MAX_DIGITS = 2_000


class Unsupported(InvalidInput):
    """A part of Gremlin that GeoLayer does not have."""

    def __init__(self, what: str, cure: str = "") -> None:
        super().__init__(f"GeoLayer does not support {what}" + (f"; {cure}" if cure else ""))


class Failed(Error):
    """A traverser reached `fail()`."""


class TimeUp(Unavailable):
    """The traversal was still running when its time ran out."""


def check_frontier(size: int) -> None:
    if size > MAX_FRONTIER:
        raise InvalidInput(
            f"the frontier would hold {size:,} traversers, and the limit is {MAX_FRONTIER:,}; add dedup() or limit()"
        )


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InvalidInput(f"a traversal or a value is nested deeper than the limit of {MAX_NESTING} levels")


def check_reading(items: int, size_bytes: int) -> None:
    if items > MAX_ITEMS:
        raise InvalidInput(f"the traversal would read more than {MAX_ITEMS:,} items; narrow it, or add limit()")
    if size_bytes > MAX_BYTES:
        raise InvalidInput(f"the traversal reads more than {MAX_BYTES:,} bytes; narrow it, or add limit()")
