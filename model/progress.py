"""How long work says where it has got to."""

from collections.abc import Callable

Progress = Callable[[str, float], None]  # Takes a step's name, and the share of the whole that is done.


def unwatched(step: str, done: float) -> None:
    """The progress callback for when nobody is looking."""
