"""Runs on a cluster that Ray's real autoscaler grows from nothing."""

import sys

import numpy as np
import pytest

from tests.runtime.commands import CHAINS, checkpoints, draws, finish, run, start, uninterrupted, wait_until
from tests.runtime.slow_cloud import slow_cloud

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Ray's imitation of a cloud needs Linux")
long = pytest.mark.long


@pytest.mark.parametrize(
    ("boot", "version", "seeds", "words", "settings"),
    [
        pytest.param(12, 2, "0", ["cluster.wait=10"], {}, marks=long, id="short"),
        pytest.param(130, 2, "0,1", [], {}, marks=long, id="slow boot"),
        pytest.param(20, 1, "0", ["cluster.wait=10"], {}, marks=long, id="first version"),
        pytest.param(12, 2, "0,1", [], {"RAY_enable_infeasible_task_early_exit": "true"}, marks=long, id="refusing"),
    ],
)
def test_from_zero_through_the_loss_of_every_worker_and_back(work, monkeypatch, boot, version, seeds, words, settings):
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    with slow_cloud(boot, version) as cloud:
        driver = start(work, *CHAINS, f"seed={seeds}", f"cluster.address={cloud.address}", "output=out", *words)
        size = len(seeds.split(","))
        wait_until(lambda: (checkpoints(work) and len(cloud.workers()) >= size) or driver.poll() is not None, 600)
        lost = cloud.workers()
        cloud.lose_every_worker()
        wait_until(lambda: set(cloud.workers()) - set(lost) or driver.poll() is not None, 600)
        output = finish(driver)
        print(output)
        assert "the cluster has 0, 0 free. The autoscaler is starting nodes: " in output
        assert "No available node types" not in output and "Workers were lost" in output
        wait_until(lambda: not cloud.workers())
    for seed in map(int, seeds.split(",")):
        assert np.array_equal(draws(work / "out", seed), uninterrupted((*CHAINS, f"seed={seed}")))


@long
@pytest.mark.parametrize("version", [1, 2])
def test_a_provider_that_is_sold_out_is_named_and_waited_for(work, version):
    with slow_cloud(0, version) as cloud:
        cloud.sold_out.touch()
        driver = start(work, *CHAINS, f"cluster.address={cloud.address}", "output=out")
        told = next(line for line in driver.stdout if "A node failed to launch" in line)
        assert ("no spot capacity" if version == 1 else "of type spot") in told
        cloud.sold_out.unlink()
        finish(driver)
    assert np.array_equal(draws(work / "out"), uninterrupted(CHAINS))


@long
def test_work_that_the_largest_cluster_cannot_hold_is_given_up(work):
    with slow_cloud(0, nodes=1) as cloud:
        words = ("model.order=2", "filter.shards=2", "cluster.wait=15", f"cluster.address={cloud.address}")
        assert "no node has been on its way" in run(work, *CHAINS, *words, "sampler.draws=100", status=2)
