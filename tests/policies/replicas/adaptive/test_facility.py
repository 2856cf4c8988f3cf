from itertools import product

import numpy as np
from geolayer.policies.holding import stored_bytes
from geolayer.policies.replicas.adaptive.facility import Items, Tariff, locate

COUNT, DCS = 400, 6
RNG = np.random.default_rng(3)
HOMES = RNG.integers(DCS, size=(COUNT, 1)) == np.arange(DCS)
ITEMS = Items(
    *RNG.exponential(1, (2, COUNT, DCS)).astype(np.float32),
    HOMES,
    HOMES | (RNG.random(HOMES.shape) < 0.8),
    RNG.integers(1, 100, COUNT),
    np.zeros(COUNT, np.int64),
)
TARIFF = Tariff(RNG.random((1, DCS, DCS)) * 3 * (1 - np.eye(DCS)), np.zeros((DCS, DCS)))


def cost(placement):
    each = np.where(placement[:, :, None], TARIFF.usd, np.inf).min(axis=1)
    return (each * ITEMS.reads + placement * ITEMS.hold_usd).sum(axis=1)


def test_the_search_comes_within_a_hair_of_trying_every_set_of_dcs():
    best = np.min([cost(np.array(dcs) & ITEMS.allowed | HOMES) for dcs in product([False, True], repeat=DCS)], axis=0)
    placement, _ = locate(ITEMS, TARIFF, HOMES, np.full(DCS, np.inf))
    assert not (placement & ~ITEMS.allowed).any()
    assert cost(placement).sum() < 1.002 * best.sum()


def test_a_limited_dc_is_filled_and_no_more():
    room = stored_bytes(ITEMS.size_bytes, HOMES) + 1000.0
    stored = stored_bytes(ITEMS.size_bytes, locate(ITEMS, TARIFF, HOMES, room)[0])
    assert (stored <= room).all()
    assert (stored > room - 100).all()
