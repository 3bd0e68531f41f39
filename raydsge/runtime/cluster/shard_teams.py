"""A filter's shards as Ray actors, which are placed together or not at all."""

import pickle
from collections.abc import Sequence
from typing import Any

from raydsge.runtime.cluster.actor import ShardActor, Worker


class RayTeam:
    """Parcels of particles go from shard to shard by reference, and never through the caller."""

    def __init__(self, shards: Sequence[Any]) -> None:
        self.shards = list(shards)

    def submit(self, shard: int, method: str, *arguments: Any) -> Any:
        import ray

        references = [argument for argument in arguments if isinstance(argument, ray.ObjectRef)]
        values = [argument for argument in arguments if not isinstance(argument, ray.ObjectRef)]
        return self.shards[shard].call.remote(method, pickle.dumps(values), *references)

    def gather(self, handles: list[Any]) -> list[Any]:
        import ray

        return ray.get(handles)


class Placement:
    """A placement group of one core for each shard, with the shards in it.

    Its actors are never restarted. A group that lost a node would keep its other cores while it waits, and
    two such groups can block each other for ever. So its owner drops it whole, and asks for a new one.
    """

    def __init__(self, size: int, cores_each: float = 1.0) -> None:
        import ray

        self._group = ray.util.placement_group([{"CPU": cores_each}] * size, strategy="PACK")
        self.shards = [self._actor(ShardActor, bundle, cores_each) for bundle in range(size)]

    def chain(self) -> Any:
        """A worker that drives the shards. It mostly waits for them, so it reserves no core of its own."""
        return self._actor(Worker, 0, 0, RayTeam(self.shards))

    def release(self) -> None:
        import ray

        ray.util.remove_placement_group(self._group)

    def _actor(self, kind: type, bundle: int, cores: float, *arguments: Any) -> Any:
        import ray
        from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

        strategy = PlacementGroupSchedulingStrategy(self._group, bundle)
        return ray.remote(num_cpus=cores, scheduling_strategy=strategy)(kind).remote(*arguments)
