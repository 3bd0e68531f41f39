import copy
import math

import numpy as np
import pytest
from scipy import stats

from raydsge.errors import Verdict
from raydsge.numerics.streams import stream
from raydsge.samplers.diagnostics import summarise, unconverged
from raydsge.samplers.evidence import bridge
from raydsge.samplers.metropolis import Plan, Start, advance, start_chain
from raydsge.samplers.student import fit_student
from raydsge.samplers.target import Target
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


def test_draws_do_not_depend_on_blocks_and_adaptation_ends_with_the_burn_in():
    target = conjugate(noise=1.0)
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
