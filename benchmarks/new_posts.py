"""Posts that are read far from where they are made, on a real store: `python benchmarks/new_posts.py`.

London makes 20 posts a second, each with an edge to one of 20 users. Singapore reads each once, two seconds later, with
its edge and its user. Latencies are wall-clock, over an emulated WAN.
"""

import asyncio
import tempfile
from pathlib import Path
from statistics import fmean

import geolayer as gl
from programs import geolayer
from tables import print_table

RATE, USERS, DELAY_S, SLO_MS = 20, 20, 2, 100
PHASES = (("From the start", 90, True), ("Settled", 30, True), ("The reads stop", 30, False), ("Unread", 15, False))


async def measure(store: Path) -> list[list[object]]:
    rows = []
    async with gl.connect_async(store, "london") as london, gl.connect_async(store, "singapore") as far:

        async def life(post: str, user: str, is_read: bool) -> bool:
            await london.put_vertex(post, "Post", {"text": "x" * 200})
            await london.put_edge(post, post, user, "by")
            await asyncio.sleep(DELAY_S)
            return is_read and (await far.read([post, user], [post], slo_ms=SLO_MS)).latency_ms <= SLO_MS

        await london.put_many([gl.Vertex(f"user{user}", "User") for user in range(USERS)])
        loop, made = asyncio.get_running_loop(), 0
        for name, seconds, is_read in PHASES:
            began, lives = loop.time(), []
            for number in range(RATE * seconds):
                await asyncio.sleep(began + number / RATE - loop.time())
                lives.append(loop.create_task(life(f"{name}/{number}", f"user{number % USERS}", is_read)))
            met = fmean(await asyncio.gather(*lives))
            before, made = made, (await asyncio.to_thread(geolayer, "status", store))["replicas_created"]
            rows.append([name, seconds, f"{met:.1%}" if is_read else "", f"{(made - before) / len(lives):.2f}"])
    return rows


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        geolayer("up", store := Path(folder) / "store")
        try:
            print_table("New posts", ["Phase", "Seconds", "Within SLO", "Copies per post"], asyncio.run(measure(store)))
        finally:
            geolayer("down", store)


if __name__ == "__main__":
    main()
