"""GP's strategy 2: a genetic search over every user's set of DCs, with one copy fixed at the nearest.

The paper gives the two rates and tournament selection. The rest is a reconstruction.
"""

import numpy as np

from ...model.graph import Floats, Ints, from_masks, to_masks
from ..jit import jit
from .objective import Reads
from .problem import Layout, Settings, Users

CROSSOVER_RATE, MUTATION_RATE = 0.8, 0.1
POPULATION, GENERATIONS, TOURNAMENT = 100, 1000, 3
MUTATED_SHARE = 0.002  # Of a mutant's users, each of which gains or loses one DC.


def genetic(users: Users, settings: Settings) -> Layout:
    """An individual is a mask of DCs for each user. Fewer missing reads is fitter, and then fewer bytes."""
    rng, reads = np.random.default_rng(settings.seed), Reads.of(users, settings)
    fixed, allowed = to_masks(Layout.of_copies(users, users.rank == 0).holders), to_masks(users.may_store)
    fast = to_masks(reads.fast)

    def fittest_first(population: Ints) -> Ints:
        population = population & allowed | fixed
        on_time, stored_bytes = _measure(population, reads.count, fast, users.size_bytes)
        return population[np.lexsort((stored_bytes, -np.minimum(on_time, reads.needed)))]

    # Full replication is among the founders and the fittest always survives, so the result is feasible if any is.
    founders = [to_masks(rng.random(users.rank.shape) < rng.random(users.dc_count)) for _ in range(POPULATION - 1)]
    population = fittest_first(np.array([allowed, *founders]))
    for generation in range(GENERATIONS):
        settings.progress("breeding", generation / GENERATIONS)
        mothers, fathers = rng.integers(POPULATION, size=(2, POPULATION, TOURNAMENT)).min(axis=2)
        fathers = np.where(rng.random(POPULATION) < CROSSOVER_RATE, fathers, mothers)
        from_mother = rng.integers(2, size=population.shape, dtype=bool)
        children = np.where(from_mother, population[mothers], population[fathers])
        for mutant in np.flatnonzero(rng.random(POPULATION) < MUTATION_RATE):
            changed = rng.integers(len(users), size=1 + int(MUTATED_SHARE * len(users)))
            children[mutant, changed] ^= 1 << rng.integers(users.dc_count, size=len(changed))
        children[0] = population[0]
        population = fittest_first(children)
    return Layout.of_copies(users, from_masks(population[0], users.dc_count))


@jit()
def _measure(population: Ints, read_count: Ints, fast: Ints, size_bytes: Floats) -> tuple[Ints, Floats]:
    """Each individual's reads on time and bytes stored."""
    on_time, stored_bytes = np.zeros(len(population), np.int64), np.zeros(len(population))
    for individual, masks in enumerate(population):
        for user, mask in enumerate(masks):
            served = copies = 0
            for dc in range(len(fast)):
                served += read_count[user, dc] * (mask & fast[dc] != 0)
                copies += mask >> dc & 1
            on_time[individual] += served
            stored_bytes[individual] += size_bytes[user] * copies
    return on_time, stored_bytes
