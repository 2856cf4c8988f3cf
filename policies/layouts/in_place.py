"""The paper's RAGraph baseline: nothing moves."""

from ...model.graph import Ints
from .problem import Problem


def in_place(problem: Problem) -> Ints:
    return problem.home
