"""Where a running store's plans are made: in a Ray actor that belongs to the root, on the root's own node.

A plain task would start a worker for every epoch, as Ray keeps none idle for a driver that has left, and loading a
policy takes longer than most plans.
"""

import os
from contextlib import suppress
from typing import Any

import ray
from ray.exceptions import ActorDiedError, RayError

from ...actors.cluster.planner import Decision, Snapshot, decide
from ...model.errors import Error

NICENESS = 5  # Serving comes first, but a store at full load must still get its plans.


class PlannerProcess:
    def __init__(self) -> None:
        os.setpriority(os.PRIO_PROCESS, 0, max(os.getpriority(os.PRIO_PROCESS, 0), NICENESS))

    def decide(self, snapshot: Snapshot) -> Decision:
        return decide(snapshot)


class RayPlanner:
    """A failure or a change of policy gets a fresh process, and so fresh code."""

    def __init__(self) -> None:
        self._process: Any = None
        self._policy = ""

    async def __call__(self, snapshot: Snapshot) -> Decision:
        try:
            if self._process and snapshot.controls.policy == self._policy:
                with suppress(ActorDiedError):  # Perhaps long ago, and through no fault of the policy's.
                    return await self._process.decide.remote(snapshot)
            self._stop()
            actor: Any = ray.remote(PlannerProcess)
            here = {"ray.io/node-id": ray.get_runtime_context().get_node_id()}
            self._process = actor.options(num_cpus=0, label_selector=here, enable_task_events=False).remote()
            self._policy = snapshot.controls.policy
            return await self._process.decide.remote(snapshot)
        except RayError as error:
            self._stop()
            raise Error(str(getattr(error, "cause", error))) from error
        except BaseException:
            self._stop()
            raise

    def _stop(self) -> None:
        if self._process:
            ray.kill(self._process)
            self._process = None
