"""Actors' meters as counters that only rise, whatever happens to the actors."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from ...actors.meter import Meter, Sample
from ...actors.net.operator import Stats


class Ledger:
    """What each actor has counted since it first answered.

    Prometheus takes any fall of a counter for a reset to zero, and all that is left of it for new growth. So a ledger
    adds up growth alone. A new one starts from zero, which is the one kind of fall that Prometheus reads rightly.
    """

    def __init__(self) -> None:
        self._last: dict[str, tuple[int, Meter]] = {}  # By actor: its life and its meter.
        self._totals: dict[str, Meter] = defaultdict(Meter)

    @property
    def actors(self) -> Iterable[str]:
        return self._last.keys()

    def enter(self, stats: Stats) -> None:
        for actor, each in stats.items():
            if each is None:
                continue
            meter, totals = _restated(each["meter"]), self._totals[actor]
            life, before = self._last.get(actor, (each["life"], meter))
            if life != each["life"]:
                totals[("restarts",)] += 1
                if "vertices" not in each:  # A DC goes on from the meter that it last saved, and a cluster from zero.
                    before = Meter()
            for sample, value in meter.items():
                totals[sample] += max(0, value - before.get(sample, 0))
            self._last[actor] = each["life"], meter

    def total(self, actors: Iterable[str]) -> Meter:
        return Meter.merged(self._totals[actor] for actor in actors)


def _restated(samples: Mapping[Sample, float]) -> Meter:
    """A meter with one name for each metric. A link's samples lose their source, which is always the actor's own DC."""
    meter = Meter()
    for sample, value in samples.items():
        if sample[0] in ("link_bytes", "link_usd"):
            name, _, target = sample
            sample = name, target
        meter[sample] = value
    meter[("penalty_usd",)] = meter.pop(("usd", "association"), 0)
    meter[("slo_misses",)] = meter.total("reads") - meter.total("reads_within_slo")
    return meter
