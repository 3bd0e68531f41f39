"""Failures on a real Ray of several nodes. Each run must give the draws of an uninterrupted one."""

import asyncio
import contextlib
import gc
import os
import pickle

import numpy as np
import psutil
import pytest
import ray

import raydsge
from raydsge.filters.binding import observe
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.model.loading import load
from raydsge.runtime.cluster import workers
from raydsge.runtime.cluster.workers import JobFailure
from raydsge.runtime.config.grid import expand
from raydsge.runtime.tracking.store import open_store
from tests.runtime.commands import (
    CHAINS,
    ESTIMATE,
    NODE,
    cells,
    checkpoints,
    draws,
    finish,
    run,
    start,
    uninterrupted,
    wait_until,
)
from tests.support import Reference

SHARDED = (*ESTIMATE, "filter=bootstrap", "filter.shards=2", "sampler.draws=400", "sampler.accelerate=false")


class Nodes:
    def __init__(self, cluster):
        self.cluster, self.words = cluster, (f"cluster.address={cluster.address}", "output=out")

    def add(self, cores=1):
        return self.cluster.add_node(**NODE | {"num_cpus": cores})

    def remove(self, node):
        self.cluster.remove_node(node, allow_graceful=False)

    def at_work(self, node):
        """The processes on this node that are in the middle of a step."""
        found = []
        for child in psutil.Process(node.all_processes["raylet"][0].process.pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                found += [child] * "".join(child.cmdline()).startswith("ray::Worker.run")
        return found


@pytest.fixture
def nodes(cluster):
    ray.init(address=cluster.address, logging_level="ERROR", log_to_driver=False)
    yield Nodes(cluster)
    for node in list(cluster.worker_nodes):
        cluster.remove_node(node)
    ray.shutdown()


@pytest.mark.long
def test_an_actor_is_killed(nodes, work):
    node = nodes.add(2)
    driver = start(work, *CHAINS, *nodes.words)
    wait_until(lambda: checkpoints(work))
    wait_until(lambda: nodes.at_work(node))[0].kill()
    finish(driver)
    assert np.array_equal(draws(work / "out"), uninterrupted(CHAINS))


def test_a_step_that_always_kills_its_worker_fails_its_cell_alone(nodes):
    async def calls(staff):
        async with staff.lease() as lease:
            with pytest.raises(JobFailure, match="died 2 times"), pytest.warns(UserWarning, match="Workers were lost"):
                await lease.call(pickle.dumps(os._exit), 1)
        async with staff.lease() as lease:
            return (await lease.call(pickle.dumps(abs), -3))[0]

    nodes.add()
    with pytest.MonkeyPatch.context() as patch, contextlib.ExitStack() as cleanup:
        patch.setattr(workers, "RETRIES", 1)
        patch.setattr(workers, "shared_ray", contextlib.nullcontext)  # The fixture has connected.
        settings = expand(nodes.words).cells[0].settings.cluster
        assert asyncio.run(calls(workers.Workers(settings, 1, cleanup, print))) == 3


def test_a_node_is_removed(nodes, work):
    doomed, _ = nodes.add(), nodes.add()
    driver = start(work, *CHAINS, *nodes.words)
    wait_until(lambda: checkpoints(work) and nodes.at_work(doomed))
    nodes.remove(doomed)
    finish(driver)
    assert np.array_equal(draws(work / "out"), uninterrupted(CHAINS))


@pytest.mark.long
def test_waiting_work_is_visible_and_nodes_that_join_are_used(nodes, work):
    from ray.autoscaler.v2.sdk import get_cluster_status

    def demand():
        wanted = get_cluster_status(nodes.cluster.address).resource_demands.ray_task_actor_demand
        return sum(shape.bundle["CPU"] * shape.count for group in wanted for shape in group.bundles_by_count)

    # The third chain makes sure that one still waits when the second node has started.
    driver = start(work, *CHAINS, "sampler.chains=3", *nodes.words)
    wait_until(lambda: demand() == 1)
    first = nodes.add()
    wait_until(lambda: demand() == 2)
    second = nodes.add()
    wait_until(lambda: nodes.at_work(first) and nodes.at_work(second))
    finish(driver)
    assert np.array_equal(draws(work / "out")[:, :2], uninterrupted(CHAINS))
    wait_until(lambda: ray.available_resources().get("CPU") == 2)


def test_the_driver_is_killed(nodes, work):
    nodes.add(2)
    client = open_store(f"sqlite:///{work / 'mlflow.db'}")

    def runs():
        return client.search_runs([experiment.experiment_id for experiment in client.search_experiments()])

    driver = start(work, *CHAINS, *nodes.words)
    wait_until(lambda: checkpoints(work) and any("progress" in run.data.metrics for run in runs()))
    driver.kill()
    driver.communicate()
    before, (*whole, newest) = {run.info.run_id for run in runs()}, checkpoints(work)
    kept = {path: path.read_bytes() for path in whole}
    newest.write_bytes(newest.read_bytes()[:1000])
    assert "is damaged" in run(work, *CHAINS, *nodes.words)
    assert np.array_equal(draws(work / "out"), uninterrupted(CHAINS))
    assert all(path.read_bytes() == contents for path, contents in kept.items())
    assert {run.info.run_id: run.info.status for run in runs()} == dict.fromkeys(before, "FINISHED")
    assert cells(work / "out")["mlflow_run_id"][0] in before


@pytest.mark.long
def test_two_sharded_chains_share_two_cores_and_survive_a_lost_node(nodes, work):
    doomed, _ = nodes.add(), nodes.add()
    driver = start(work, *SHARDED, *nodes.words)
    wait_until(lambda: checkpoints(work, "particle-chains"))
    nodes.remove(doomed)
    nodes.add()
    assert "Shards were lost" in finish(driver)
    assert np.array_equal(draws(work / "out"), uninterrupted(SHARDED))


def test_an_impossible_request_is_reported(nodes, work):
    nodes.add()
    sooner = "from raydsge.runtime.cluster import capacity; capacity._QUIET_SECONDS = capacity._ASK_SECONDS = 0.2"
    output = run(work, *SHARDED, "model.order=2", "cluster.wait=3", *nodes.words, before=sooner, status=2)
    assert "Waiting for 2 CPU(s) at once; the cluster has 1" in output
    assert "needs 2 CPU(s) at once, but the cluster has 1, and no node has been on its way" in output


def test_another_version_or_token_is_refused(nodes, work):
    nodes.add()
    output = run(work, *ESTIMATE, *nodes.words, before="import raydsge.version as v; v.__version__ = '9.9'", status=2)
    assert "Version mismatch: this is raydsge 9.9" in output
    assert "RAY_AUTH_TOKEN" in run(work, *ESTIMATE, *nodes.words, RAY_AUTH_TOKEN="wrong", status=2)


@pytest.mark.parametrize("name", [pytest.param("bootstrap", marks=pytest.mark.long), "guided"])
def test_shards_in_python_do_not_depend_on_placement(nodes, name):
    doomed, _ = nodes.add(), nodes.add(2)
    reference, model = Reference("asymmetric_nk"), load("asymmetric_nk")
    local = Likelihood(model, observe(model, reference.data, "data", 0), Method.of(name, 2, 30, None, shards=3))
    expected = local(model.calibration, np.random.default_rng(1)).log_likelihood
    loglik = raydsge.load_model("asymmetric_nk").likelihood(reference.data, name, particles=30, shards=3)
    assert loglik(seed=1) == expected
    if name == "guided":
        nodes.remove(doomed)
        nodes.add()
        with pytest.warns(UserWarning, match="A shard was lost"):
            assert loglik(seed=1) == expected
    del loglik
    gc.collect()
    wait_until(lambda: ray.available_resources().get("CPU") == 3)
