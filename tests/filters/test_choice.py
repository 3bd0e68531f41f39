"""The rule of filter=auto, on imitated filters whose level and noise are known."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from raydsge.filters.choice import choose
from raydsge.filters.trials import Trial
from raydsge.filters.work import Work
from raydsge.numerics.streams import stream
from raydsge.stages.inline import complete

WORK = Work(move=500, riccati=2000, shocks=4)


def chosen(particles=None, quick=False, seed=0, **filters):
    """Each filter is its variance times its particles, and a function of the particles that gives its shortfall."""

    async def run(method):
        noise, shortfall = filters[method.name]
        variance, rng = noise / method.particles, stream(seed, method.name, method.particles)
        logs = rng.normal(-shortfall(method.particles) - variance / 2, math.sqrt(variance), (16, 2))
        return Trial.of(method, logs + 100 * np.arange(16)[:, None])

    return complete(choose(run, WORK, 2, particles, quick))


def right(noise):
    return noise, lambda particles: 0.0


def test_the_guided_filter_is_kept_where_it_is_right():
    choice = chosen(guided=right(10), robust=right(50), bootstrap=right(1e6))
    assert (choice.best.method.name, choice.witness.method.name, choice.doubt) == ("guided", "robust", None)
    assert len(choice.trials) <= 5 and choice.table["verdict"].tolist().count("chosen") == 1


def test_a_small_spread_is_not_trusted():
    """At first the others are so noisy that the guided filter, 3 too low, looks the highest."""
    choice = chosen(guided=(0.01, lambda n: 3.0), robust=right(3000), bootstrap=right(1e7))
    assert choice.best.method.name == "robust" and choice.best.variance < 1.5
    assert choice.rejects("guided") and "log points too low" in choice.reason


def test_a_filter_can_be_shown_up_by_a_larger_one_of_its_own_kind():
    choice = chosen(guided=(1, lambda n: 30.0), robust=(50, lambda n: 3.0 * (n < 1000)), bootstrap=right(1e9))
    assert choice.best.method.name == "robust" and choice.best.method.particles >= 1000


def test_the_bootstrap_filter_wins_where_it_is_cheap_unless_the_user_has_set_the_particles():
    filters = {"guided": (1, lambda n: 30.0), "robust": right(500), "bootstrap": right(500)}
    assert chosen(**filters).best.method.name == "bootstrap"
    assert chosen(particles=200, **filters).best.method.name == "robust"


@pytest.mark.parametrize("quick", [False, True])
def test_a_choice_that_nothing_confirms_has_a_doubt(quick):
    choice = chosen(quick=quick, guided=(1, lambda n: 5.0), robust=right(1e6), bootstrap=right(1e9))
    assert choice.witness is None and "No filter could be confirmed" in choice.doubt


def test_weights_that_die_count_as_noise():
    choice = chosen(guided=right(10), robust=right(50), bootstrap=(1, lambda n: math.inf))
    assert choice.best.method.name == "guided" and np.isfinite(choice.table[["shortfall", "sd"]].to_numpy()).all()


NOISE = st.floats(0, 9).map(lambda power: 10**power)


@settings(max_examples=25)
@given(NOISE, NOISE, NOISE, st.sampled_from([0.0, 0.3, 3.0, 40.0]), st.integers(0, 1000))
def test_a_choice_is_near_the_truth_or_has_a_doubt(guided, robust, bootstrap, shortfall, seed):
    filters = {"guided": (guided / 100, lambda n: shortfall), "robust": right(robust), "bootstrap": right(bootstrap)}
    choice = chosen(seed=seed, **filters)
    assert choice.doubt or choice.best.method.name != "guided" or shortfall < 1
    assert len(choice.trials) < 25 and choice.reason
