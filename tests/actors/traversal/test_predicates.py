import math
from random import Random

from geolayer.actors.traversal.language import predicates
from geolayer.actors.traversal.language.values import MISSING, Long, Predicate

KINDS = [[-1, 0, 1, 2**70], [-0.0, 1.0, math.nan, math.inf], ["", "a", "é", "1"], [True, False], [Long(1), None, [1]]]
NAMES = "eq", "neq", "lt", "lte", "gt", "gte", "within", "without", "between", "outside"


def test_values_that_are_tested_at_once_pass_as_they_do_one_by_one():
    random, at_once = Random(1), 0
    for _ in range(3000):
        kind, name = random.choice(KINDS), random.choice(NAMES)
        values = random.choices(kind, k=4) + random.choices([MISSING, *random.choice(KINDS)], k=random.random() < 0.2)
        count = 2 if name in ("within", "without", "between", "outside") else 1
        operands = [random.choice(kind if random.random() < 0.8 else random.choice(KINDS)) for _ in range(count)]
        predicate = predicates.as_predicate(Predicate(name, operands))
        if passed := predicates.tested_at_once(predicate, values):
            at_once += 1
            assert list(passed) == list(map(predicates.test_of(predicate), values))
    assert at_once > 500
