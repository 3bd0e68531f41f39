"""How long a run waits for nodes, on an imitated clock."""

import time
from collections import Counter
from unittest.mock import Mock

import pytest
import ray

from raydsge.runtime.cluster import autoscaler, capacity
from raydsge.runtime.cluster.autoscaler import Outlook
from raydsge.runtime.cluster.capacity import CapacityWatch, ClusterError

NOTHING, BOOTING, LATER = Outlook(Counter(), {}), Outlook(Counter(spot=2), {}), time.time() + 1e6


def wait(monkeypatch, outlook, cores=lambda second: 0):
    """The second at which a watch with a patience of 90 gives up, if it does in a day, and all that it said."""
    now, said = [0], []
    monkeypatch.setattr(capacity, "time", Mock(monotonic=lambda: now[0], time=time.time))
    monkeypatch.setattr(capacity, "outlook", lambda: outlook(now[0]))
    for name in ("cluster_resources", "available_resources"):
        monkeypatch.setattr(ray, name, lambda: {"CPU": cores(now[0])})
    watch = CapacityWatch(90, "", said.append)
    for now[0] in range(0, 86_400, 10):
        try:
            watch.check(1, 1, working=cores(now[0]) > 0)
        except ClusterError as error:
            return now[0], [*said, str(error)]
    return None, said


@pytest.mark.parametrize(
    ("outlook", "end", "last"),
    [
        (lambda second: NOTHING, 100, "no node has been on its way for 100 s"),
        (lambda second: BOOTING, None, "starting nodes: 2 of type spot"),
        (lambda second: BOOTING if second <= 500 else NOTHING, 600, "no node has been on its way"),
        (lambda second: Outlook(Counter(), {LATER + second // 30: "sold out"}), 1830, "keep failing: sold out."),
        (lambda second: Outlook(BOOTING.starting, {LATER: "sold out"}), None, "is now starting 2 of type spot"),
        (lambda second: Outlook(Counter(), {1.0: "last week"}), 100, "no node has been on its way"),
        (lambda second: None, 1810, "no node has been on its way"),
    ],
)
def test_the_run_stops_only_when_nothing_can_come(monkeypatch, outlook, end, last):
    second, said = wait(monkeypatch, outlook)
    assert second == end and last in said[-1]
    assert len(said) <= (second or 86_400) / 120 + 3


def test_the_patience_starts_again_when_every_node_is_lost(monkeypatch):
    assert wait(monkeypatch, lambda second: NOTHING, lambda second: 4 * (second <= 1000))[0] == 1100


def test_a_ray_that_has_changed_costs_only_the_outlook(monkeypatch):
    monkeypatch.setattr(autoscaler, "_second_version", Mock(side_effect=ImportError))
    monkeypatch.setattr(autoscaler, "_first_version", Mock(side_effect=KeyError))
    assert autoscaler.outlook() is None
    monkeypatch.setattr(autoscaler, "_first_version", lambda: BOOTING)
    assert autoscaler.outlook() == BOOTING
