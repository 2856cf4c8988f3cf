"""What Ray alone can do on this machine. `speed.py` runs this as its yardstick, in the embedded Ray's environment."""

import asyncio
import json
import sys
import time
from statistics import median

import ray


@ray.remote(num_cpus=0)
class Empty:
    async def call(self) -> None:
        pass


async def measure(actors: list) -> dict[str, float]:
    idle_s = []
    for _ in range(1000):
        started = time.perf_counter()
        await actors[0].call.remote()
        idle_s.append(time.perf_counter() - started)

    async def keep_calling(actor: object) -> int:
        calls = 0
        while time.perf_counter() < started + 5:
            await actor.call.remote()
            calls += 1
        return calls

    started = time.perf_counter()
    calls = await asyncio.gather(*(keep_calling(actors[i % 8]) for i in range(256)))
    return {"call_ms": median(idle_s) * 1e3, "calls_per_s": sum(calls) / (time.perf_counter() - started)}


if __name__ == "__main__":
    ray.init(address="local", include_dashboard=False, log_to_driver=False, num_gpus=0)
    empties = [Empty.remote() for _ in range(int(sys.argv[1]))]
    ray.get([actor.call.remote() for actor in empties])
    print(json.dumps({"ready_at": time.time()} | asyncio.run(measure(empties))))
