import copy
import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from raydsge.errors import Verdict
from raydsge.numerics.streams import stream
from raydsge.samplers import metropolis
from raydsge.samplers.diagnostics import summarise, unconverged
from raydsge.samplers.evidence import bridge
from raydsge.samplers.metropolis import Plan, Start, advance, start_chain
from raydsge.samplers.student import fit_student
from raydsge.samplers.target import Moves, Target
from tests.samplers.posteriors import (
    LOG_EVIDENCE,
    assert_conjugate,
    assert_mean,
    conjugate,
    conjugate_likelihood,
    prior_of,
)
from tests.support import assert_within_error


def started(target, number=0):
    """A first proposal that is far too wide, for the burn-in to mend."""
    return start_chain(target, Start(np.zeros(target.size), 25 * np.eye(target.size), 0.3), stream(0, number))


def sample(target, draws=12_000, fitted=0.75):
    runs = [advance(started(target, number), target, Plan(3000, fitted), 3000 + draws) for number in range(2)]
    return [np.stack(column) for column in zip(*runs, strict=True)]


def evidence(target, position, point):
    student, rng = fit_student(position[0], target.prior_spread), stream(1)
    fresh = student.draw(4000, rng)
    ratios = np.array([target.evaluate(z, rng).log_density for z in fresh]) - student.log_density(fresh)
    return bridge((point[1].sum(axis=1) - student.log_density(position[1]))[None], ratios)


def poor_screen(x, rng):
    """Shifted and too narrow, so that a sampler which trusted it would be found out."""
    return 1.2 * conjugate_likelihood(x * [1, 1.2, 1, 1] + [0, 0, 0.2, 0]), Verdict.OK


@pytest.mark.parametrize(
    ("noise", "fitted", "screen"),
    [(0.0, 0.0, None), (0.0, 1.0, None), (1.0, 0.0, None), (1.0, 0.75, None), (0.7, 0.75, poor_screen)],
)
def test_posterior_and_evidence_in_closed_form(noise, fitted, screen):
    target = conjugate(noise)
    target.screen = screen
    position, point, accepted, _ = sample(target, fitted=fitted)
    assert_conjugate(target.parameters(position))
    assert 0.05 < accepted.mean() < 0.9
    estimate = evidence(target, position, point)
    assert estimate.error < 0.05
    assert estimate.log_value == pytest.approx(LOG_EVIDENCE, abs=4 * estimate.error)


def test_unscreened_steps_reach_what_the_screen_rejects():
    """The screen rules out a third of a standard normal posterior, and underrates another tail."""

    def screen(x, rng):
        return (-math.inf, Verdict.NUMERICAL_FAILURE) if x[0] > 0.4 else (-8.0 * (x[0] < -1), Verdict.OK)

    def likelihood(x, rng):
        return 0.5 * rng.standard_normal() - 0.125, Verdict.OK

    target = Target(prior_of(a="normal_pdf, 0, 1"), likelihood, True, screen, Moves(unscreened=0.25))
    position = sample(target, 6000)[0][..., 0]
    assert_mean(position, 0.0)
    assert_mean(1.0 * (position > 0.4), stats.norm.sf(0.4))
    assert_mean(1.0 * (position < -1), stats.norm.sf(1))


@pytest.mark.parametrize("screen", [None, lambda x, rng: (-0.3 * x[0], Verdict.OK)])
def test_correlated_random_numbers_leave_the_posterior_alone_and_mix_better(screen):
    """The noise is unbiased at every point. Under one seed it is nearly the same at all, but tilts the posterior."""

    def likelihood(x, rng):
        return 1.5 * rng.standard_normal(2) @ [math.cos(0.3 * x[0]), math.sin(0.3 * x[0])] - 1.125, Verdict.OK

    fresh, held = (
        Target(prior_of(a="normal_pdf, 0, 1"), likelihood, True, screen, Moves(correlated=share)) for share in (0, 0.7)
    )
    position, _, accepted, _ = sample(held, 5000)
    assert_mean(position[..., 0], 0.0)
    assert_mean(position[..., 0] ** 2, 1.0)
    assert accepted.mean() > 1.3 * sample(fresh, 1000)[2].mean()

    whole, chain = advance(started(held), held, Plan(0, 0.5), 90), started(held)
    pieces = [advance(chain, held, Plan(0, 0.5), until).position for until in (7, 40, 90)]
    assert np.array_equal(np.concatenate(pieces), whole.position)


def test_rejected_draws_are_counted_and_do_not_bias_the_evidence():
    def likelihood(x, rng):
        return (0.0, Verdict.OK) if x[0] > 0.5 else (-math.inf, Verdict.INDETERMINATE)

    target = Target(prior_of(a="normal_pdf, 0, 1"), likelihood)
    position, point, accepted, verdict = sample(target, 8000)
    assert_mean(position[..., 0], stats.truncnorm(0.5, math.inf).mean())
    assert (verdict == Verdict.INDETERMINATE).mean() > 0.1
    assert not accepted[verdict != Verdict.OK].any()
    estimate = evidence(target, position, point)
    assert_within_error(estimate.log_value, stats.norm.logsf(0.5), estimate.error, cap=0.015)


@pytest.mark.parametrize("fitted", [0, 0.75])
@pytest.mark.parametrize("size", [1, 3])
def test_the_tuned_steps_are_the_plain_ones(monkeypatch, size, fitted):
    def likelihood(x, rng):
        return (-float(x @ x), Verdict.OK) if x[0] > -0.5 else (-math.inf, Verdict.INDETERMINATE)

    lines = {"a": "normal_pdf, 0, 0.3", "b": "beta_pdf, 0.5, 0.2", "c": "gamma_pdf, 1, 0.5"}
    target = Target(prior_of(**dict(list(lines.items())[:size])), likelihood)
    chains, plan = [started(target), started(target)], Plan(300, fitted)
    tuned = advance(chains[0], target, plan, 800)
    monkeypatch.setattr(metropolis, "tuned_steps", metropolis.plain_steps)
    plain = advance(chains[1], target, plan, 800)
    assert chains[0].burn_in_verdicts[[Verdict.OUTSIDE_PRIOR, Verdict.INDETERMINATE]].all()
    assert [column.dtype for column in tuned] == [column.dtype for column in plain]
    for ours, theirs in zip([*tuned, *vars(chains[0]).values()], [*plain, *vars(chains[1]).values()], strict=True):
        if ours is None or isinstance(ours, dict):
            assert ours == theirs
        else:
            np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_a_slow_target_stops_within_a_step_of_its_time(monkeypatch, noise):
    quick, calls = conjugate(noise), []
    slow = Target(quick.prior, lambda x, rng: calls.append(x) or quick.likelihood(x, rng), quick.noisy)
    monkeypatch.setattr(metropolis, "time", SimpleNamespace(monotonic=lambda: float(len(calls))))
    advance(started(quick), slow, Plan(0, 0.5), 10_000, seconds=300.0)
    assert len(calls) in (300, 301)


@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_draws_do_not_depend_on_blocks_and_adaptation_ends_with_the_burn_in(noise):
    target = conjugate(noise)
    whole, chain = advance(started(target), target, Plan(200, 0.5), 500), started(target)
    pieces = [advance(chain, target, Plan(200, 0.5), until).position for until in (1, 77, 200)]
    frozen = copy.deepcopy(chain)
    while chain.iteration < 500:
        pieces.append(advance(chain, target, Plan(200, 0.5), 500, seconds=0.0).position)
    assert np.array_equal(np.concatenate(pieces), whole.position)
    assert np.array_equal(chain.root, frozen.root) and np.array_equal(chain.log_steps, frozen.log_steps)


def test_diagnostics_flag_chains_that_disagree_or_never_move():
    draws = np.random.default_rng(0).standard_normal((2, 1000, 4))
    draws[0, :, 1] += 2
    draws[:, :, 2] = 1.0
    draws[:, :, 3] += np.linspace(0, 5, 1000)
    names = ["good", "apart", "stuck", "drifting"]
    assert unconverged(summarise(draws, names)) == names[1:]
    assert unconverged(summarise(draws[:1], names)) == names[2:]
