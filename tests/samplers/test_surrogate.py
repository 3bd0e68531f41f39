import numpy as np
import pytest
from scipy import stats

from raydsge.errors import Verdict
from raydsge.numerics.streams import stream
from raydsge.samplers import regression
from raydsge.samplers.diagnostics import effective_size
from raydsge.samplers.metropolis import Plan, Start, advance, start_chain
from raydsge.samplers.regression import regress
from raydsge.samplers.surrogate import Surrogate
from raydsge.samplers.target import Moves, Target
from raydsge.stages.inline import InlineRunner, complete
from raydsge.stages.metropolis import Sample
from raydsge.stages.surrogate import fit_surrogate
from tests.samplers.posteriors import assert_conjugate, assert_mean, conjugate, prior_of
from tests.samplers.test_metropolis import poor_screen


def chain_on(target, draws, number=0):
    chain = start_chain(target, Start(np.zeros(target.size), np.eye(target.size), 0.3), stream(0, number))
    return advance(chain, target, Plan(1500, 0.75), 1500 + draws)


def sample_of(target):
    draws = chain_on(target, 3000)
    return Sample(draws.position[None], draws.point[None], draws.accepted[None], np.zeros(1, int), "draws")


def fit_to(target, most=4000):
    return complete(fit_surrogate(InlineRunner(), target, "name", sample_of(target), most, 0))


def with_leaps(target, surrogate):
    return Target(target.prior, target.likelihood, True, moves=Moves(leap=surrogate.leap))


def banana(unit=1.0):
    """b is near a squared, and c near their product."""

    def likelihood(x, rng):
        a, b, c = x / [unit, 1, 1]
        return -0.5 * ((b - a * a) / 0.4) ** 2 - 0.5 * ((c - a * b / 3) / 0.5) ** 2, Verdict.OK

    return Target(prior_of(a=f"normal_pdf, 0, {0.7 * unit}", b="normal_pdf, 0, 9", c="normal_pdf, 0, 9"), likelihood)


@pytest.mark.parametrize("seed", range(3))
def test_the_compiled_regression_is_its_plain_twin(seed):
    target, rng = conjugate(0.0), stream(seed)
    position = chain_on(target, 600, seed).position + 0.1 * rng.standard_normal((600, target.size))
    fit = regress(target, position, np.array([target.evaluate(z, rng).logs for z in position]))
    z = position.mean(axis=0) + rng.uniform(0, 6, (50, 1)) * (position[::12] - position.mean(axis=0))
    x = target.parameters(z)
    standard = (np.where(np.isfinite(fit.bounds).any(axis=1), z, x) - fit.centre) / fit.spread
    polynomial = regression.products(regression.factors(standard), fit.terms) @ fit.coefficients
    falls = regression.fall(standard @ fit.whiten.T)
    assert (falls > 0).any() and (falls == 0).any()
    assert [fit.likelihood(row, rng)[0] for row in x] == pytest.approx(np.minimum(polynomial, fit.ceiling) - falls)


def test_leaps_find_a_noisy_posterior_in_closed_form_and_do_not_depend_on_the_blocks():
    target = conjugate(0.5)
    fit = fit_to(target)
    leaping = with_leaps(target, fit.surrogate)
    position = np.stack([chain_on(leaping, 2500, number).position for number in range(2)])
    assert fit.acceptance > 0.5
    assert_conjugate(target.parameters(position))

    whole, cut = (start_chain(leaping, Start(position[0, 0], np.eye(4), 0.01), stream(0)) for _ in range(2))
    pieces = [advance(cut, leaping, Plan(0, 0.5), until).position for until in (7, 40)]
    assert np.array_equal(np.concatenate(pieces), advance(whole, leaping, Plan(0, 0.5), 40).position)


def test_a_surrogate_of_another_posterior_biases_nothing():
    prior = prior_of(a="normal_pdf, 0, 1")
    wrong = Target(prior, lambda x, rng: (-2 * (x[0] - 1) ** 2, Verdict.OK))
    flat = Target(prior, lambda x, rng: (0.0, Verdict.OK))
    draws = chain_on(with_leaps(flat, fit_to(wrong).surrogate), 8000).position.T
    assert_mean(draws, 0.0)
    assert_mean(1.0 * (draws < -1), stats.norm.sf(1))


def test_leaps_and_the_steps_between_them_undo_a_poor_screen():
    target = conjugate(0.5)
    screened = Target(
        target.prior, target.likelihood, True, poor_screen, Moves(0.1, 0.7, fit_to(target).surrogate.leap)
    )
    assert_conjugate(target.parameters(np.stack([chain_on(screened, 4000, i).position for i in range(2)])))


def test_leaps_mix_faster_on_a_curved_posterior_in_any_units():
    fits = [fit_to(banana(unit)) for unit in (1.0, 1e-3)]
    assert min(fit.acceptance for fit in fits) > 0.5
    usual, leaping = (chain_on(each, 3000).position for each in (banana(), with_leaps(banana(), fits[0].surrogate)))
    assert effective_size(leaping[None, :, 0]) > 2 * effective_size(usual[None, :, 0])


def test_a_rough_posterior_fails_the_trial_and_too_few_points_give_no_fit():
    def likelihood(x, rng):
        return 9 * np.cos(40 * x).sum(), Verdict.OK

    target = Target(prior_of(a="normal_pdf, 0, 1", b="normal_pdf, 0, 1"), likelihood)
    assert not fit_to(target).is_useful
    assert fit_to(target, most=20).reason == "2 parameters need a scale.approximate.draws of 24 or more"


def test_the_trial_foretells_the_share_of_a_chain_s_leaps_that_pass():
    fit = fit_to(banana())
    leaping = Target(banana().prior, banana().likelihood, True, moves=Moves(leap=fit.surrogate.leap, leaping=1.0))
    # The trial's 200 probabilities have a standard deviation of at most a half.
    assert chain_on(leaping, 1500).accepted.mean() == pytest.approx(fit.acceptance, abs=3 * 0.5 / 200**0.5)


@pytest.mark.parametrize(
    ("log", "reason"), [(-np.inf, "160 of its 160 points have no likelihood"), (1e308, "its regression failed")]
)
def test_points_that_cannot_be_fitted_give_a_reason(log, reason):
    target = Target(banana().prior, lambda x, rng: (log * (np.sign(x[0]) if log > 0 else 1), Verdict.OK))
    assert reason in complete(fit_surrogate(InlineRunner(), target, "name", sample_of(banana()), 4000, 0)).reason


def test_absurdly_low_points_do_not_spoil_the_fit():
    def likelihood(x, rng):
        return (-1e200 if x[0] > 2.5 else -0.5 * x[1] ** 2), Verdict.OK

    assert fit_to(Target(prior_of(a="normal_pdf, 0, 1", b="normal_pdf, 0, 1"), likelihood)).acceptance > 0.5


def test_rejected_points_are_left_out_of_the_fit():
    def likelihood(x, rng):
        return (-x[0], Verdict.OK) if x[0] > 0 else (-np.inf, Verdict.INDETERMINATE)

    target = Target(prior_of(a="normal_pdf, 0, 1"), likelihood)
    fit = fit_to(target)
    assert isinstance(fit.surrogate, Surrogate) and 0 < fit.acceptance < 1
    assert_mean(chain_on(with_leaps(target, fit.surrogate), 4000).position.T, stats.truncnorm(1, np.inf).mean() - 1)
