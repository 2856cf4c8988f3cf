import asyncio
from contextlib import suppress
from random import Random

import pytest
from geolayer.actors.net.virtual import run_virtual


async def sleepers():
    """When each of many tasks wakes or times out, with enough cancelled timers that they are thrown out."""
    loop, random, events = asyncio.get_running_loop(), Random(1), []

    async def sleeper(number, naps):
        for nap_s, limit_s in naps:
            with suppress(TimeoutError):
                await asyncio.wait_for(asyncio.sleep(nap_s), limit_s)
            events.append((number, round(loop.time(), 4)))

    plans = [[(random.random(), random.choice([0.5 * random.random(), 1e4])) for _ in range(60)] for _ in range(50)]
    await asyncio.gather(*map(sleeper, range(50), plans))
    return sorted(events)


class JumpingLoop(asyncio.SelectorEventLoop):
    """asyncio's own, but that it moves its clock where it would sleep."""

    now = 0.0

    def __init__(self):
        super().__init__()
        self._selector.select = self.jump

    def jump(self, seconds):
        self.now += seconds
        return []

    def time(self):
        return self.now


def test_tasks_wake_and_time_out_when_they_do_on_asyncios_own_loop():
    with asyncio.Runner(loop_factory=JumpingLoop) as runner:
        assert run_virtual(sleepers()) == runner.run(sleepers())


def test_a_deadlock_is_an_error_and_no_hang():
    with pytest.raises(RuntimeError, match="deadlock"):
        run_virtual(asyncio.Event().wait())
