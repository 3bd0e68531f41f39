"""The guide and the particle filters against their plain twins, and against the Kalman twin on linear models."""

import copy
import math

import numpy as np
import pytest
from scipy import linalg, signal

from raydsge.filters.binding import observe
from raydsge.filters.bootstrap import BootstrapCloud
from raydsge.filters.guide import Guide, _search, find_guide, search
from raydsge.filters.guided import GuidedCloud
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.filters.local_fit import BLOCK
from raydsge.filters.observations import Observations
from raydsge.filters.outlook import find_outlook, no_outlook
from raydsge.filters.plain import guide as plain_guide
from raydsge.filters.plain import kalman, particles
from raydsge.filters.plain.robust import robust_filter
from raydsge.filters.quadratic import quadratic_system
from raydsge.filters.robust import DRAWS, RobustCloud
from raydsge.filters.square_root import SquareRootFilter
from raydsge.filters.state_space import StateSpace
from raydsge.numerics.linalg import padded
from raydsge.numerics.random import BATCH, fill_normal, uniform
from raydsge.solvers.rule import Rule
from tests.generated import KINDS, generate
from tests.support import dsge

PARTICLE_FILTERS = ("guided", "robust", "local", "bootstrap")
SIZES = [*range(1, 10), 14, 23, 60]


class Case:
    """A generated rule with its data. With `bend`, the observables and about half of the states are curved."""

    def __init__(self, states, kind, periods, missing=0.2, bend=0.0):
        rng = np.random.default_rng([states, periods])
        model = generate(rng, states, kind, noisy=True)
        rows, (count, shocks) = np.vstack([np.eye(states), model.design]), (len(model.design), model.impact.shape[1])
        first = rows @ np.hstack([model.transition, model.impact])
        self.rule = Rule(np.zeros(len(rows)), np.arange(states), first, np.eye(shocks), True)
        self.observed, self.data = states + np.arange(count), np.array(model.sample(periods, rng, missing), order="C")
        self.errors = np.outer(model.errors, model.errors) * (0.3 + 0.7 * np.eye(count))
        if bend:
            flat = np.flatnonzero(rng.random(states) < 0.5) if kind == "plain" else []
            first[np.ix_(flat, np.setdiff1d(np.arange(states), flat))] = 0.0
            first[:states, :states] /= max(np.abs(np.linalg.eigvals(first[:states, :states])).max() / 0.99999, 1)
            sizes = np.append(np.full(states, np.nanmax(np.abs(self.data))), np.ones(shocks))
            second = bend * rng.standard_normal((len(rows), len(sizes), len(sizes))) / np.outer(sizes, sizes)
            second, risk = (second + second.transpose(0, 2, 1)) / len(sizes), bend * rng.standard_normal(len(rows))
            second[flat], risk[flat] = 0.0, 0.0
            self.rule, self.errors = self.rule._replace(second=second, risk=risk), 9 * self.errors
        self.system = quadratic_system(self.rule, self.observed, self.errors, Observations(self.data, ()))

    def kalman(self):
        states, root = len(self.rule.states), np.linalg.cholesky(self.errors)
        loading = np.hstack([self.rule.loading, np.vstack([np.zeros((states, len(root))), root])])
        return kalman.log_likelihood(StateSpace.stationary(self.rule.first[:, :states], loading), self.data)


def assert_exact_on_a_linear_model(case, tolerance):
    guide, expected = find_guide(case.system, 1.0, 20), case.kalman()
    cloud = GuidedCloud(case.system, guide, 1, np.random.default_rng(0))
    assert guide.found
    assert [guide.laplace, cloud.advance(0, len(case.data), 0.75)[0].sum()] == pytest.approx(
        [expected] * 2, abs=tolerance
    )


@pytest.mark.parametrize("states", range(1, 61))
def test_one_guided_particle_and_laplace_give_the_kalman_twin_at_every_size(states):
    assert_exact_on_a_linear_model(Case(states, KINDS[(states + states // 4) % 4], 25), 1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_builds_up_in_the_riccati_pass_over_2000_periods(kind):
    assert_exact_on_a_linear_model(Case(5 + 3 * KINDS.index(kind), kind, 2000, 0.02), 1e-5)


@pytest.mark.parametrize("roots", [[0.9999] * 2, [0.99] * 3, [0.999] * 3, [0.99] * 4])
def test_the_start_holds_where_roots_crowd_near_one(roots):
    """The textbook filter loses too many digits here, so the square-root filter stands in for it."""
    polynomial, size, rng = np.poly(roots), len(roots), np.random.default_rng(0)
    first = np.hstack([linalg.companion(polynomial), np.eye(size, 1)])[[*range(size), 0]]
    y = signal.lfilter([1], polynomial, rng.standard_normal(900))[800:, np.newaxis] + rng.standard_normal((100, 1))
    rule = Rule(np.zeros(size + 1), np.arange(size), first, np.eye(1), True)
    system = quadratic_system(rule, np.array([size]), np.eye(1), Observations(y, ()))
    linear = StateSpace.stationary(first[:, :size], np.hstack([rule.loading, np.eye(size + 1, 1, -size)]))
    found = GuidedCloud(system, find_guide(system, 1.0, 20), 1, rng).advance(0, len(y), 0.75)[0].sum()
    assert found == pytest.approx(SquareRootFilter(linear).run(y).log_likelihood(0), abs=1e-4)


def assert_same_guide(case, steps, damping):
    found = Guide(*_search(case.system, -math.inf, steps, damping, np.zeros(0), np.zeros((0, 0)))[:-2])
    expected, size = plain_guide.search(case.system, steps, damping), found.costs.shape[1]

    def distribution(proposal, given):
        """The two take different roots of the same covariance."""
        root = proposal[..., given : given + proposal.shape[-2]]
        return np.concatenate([proposal[..., :given], root @ root.swapaxes(-1, -2)], axis=-1)

    for ours, theirs in (
        (distribution(found.start, 1), distribution(expected.start, 1)),
        (distribution(found.proposals, size), distribution(expected.proposals, size)),
        (found.costs[..., :size], expected.costs),
        (found.log_scales, expected.log_scales),
        (found.laplace, expected.laplace),
    ):
        # A line search finds the length of a step to the square root of the rounding error.
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-5 * np.abs(theirs).max())


@pytest.mark.parametrize("states", SIZES)
def test_the_guides_search_matches_its_twin_step_for_step(states):
    for kind in KINDS if states < 20 else KINDS[:1]:
        assert_same_guide(Case(states, kind, 9, bend=0.2), 4, 0.0 if kind == "redundant" else 0.7)


def test_nothing_builds_up_in_the_spread_over_2000_periods():
    assert_same_guide(Case(5, "lopsided", 2000, 0.02, bend=0.1), 2, 0.7)


def replayed(cloud, start, shocks):
    """The draws that this cloud is about to make."""
    lanes, count = cloud.lanes.copy(), cloud.count

    def normals(size):
        draws = np.empty(-(-size // BATCH) * BATCH)
        fill_normal(lanes, draws)
        return draws[:size]

    def guided():
        return normals(shocks * cloud.states.shape[1]).reshape(shocks, -1)[:, :count]

    def antithetic():
        batches = [normals(shocks * BATCH).reshape(shocks, BATCH) for _ in range(0, count, 2 * BATCH)]
        return np.hstack([sign * batch for batch in batches for sign in (1, -1)])[:, :count]

    def robust():
        blocks = normals(DRAWS * shocks * cloud.states.shape[1]).reshape(-1, DRAWS, shocks, BLOCK)
        return blocks.transpose(1, 0, 3, 2).reshape(DRAWS, -1, shocks)[:, :count]

    kinds = {GuidedCloud: guided, BootstrapCloud: antithetic, RobustCloud: robust}
    return particles.RandomNumbers(start, kinds[type(cloud)], lambda: uniform(lanes))


def assert_same_estimates(case, count, threshold):
    system, (states, shocks), periods = case.system, case.rule.loading[case.rule.states].shape, len(case.data)
    rng = np.random.default_rng(count)
    start = copy.deepcopy(rng).standard_normal((count, states)).T
    cloud = BootstrapCloud(system, count, rng)
    draws = replayed(cloud, start, shocks)
    expected = particles.bootstrap_filter(
        case.rule, case.observed, case.errors, case.data, system.start, draws, threshold
    )
    assert cloud.advance(0, periods, threshold)[0] == pytest.approx(expected, rel=1e-7, abs=1e-7)

    guide = find_guide(system, 1.0, 20)
    start = copy.deepcopy(rng).standard_normal((states, 2 * padded(-(-count // 2))))[:, :count]
    cloud = GuidedCloud(system, guide, count, rng)
    expected = particles.guided_filter(system, guide, replayed(cloud, start, shocks), threshold)
    assert cloud.advance(0, periods, threshold)[0] == pytest.approx(expected, rel=1e-7, abs=1e-6)


@pytest.mark.parametrize("states", SIZES)
def test_given_the_same_draws_both_filters_match_their_twins(states):
    settings = zip(KINDS if states < 20 else KINDS[:1], (300, 1, 37, 129), (0.999, 0.5, 0.0, 0.5), strict=False)
    for kind, count, threshold in settings:
        assert_same_estimates(Case(states, kind, 8, bend=0.2), count + states - 1, threshold)


def test_both_filters_match_their_twins_over_2000_periods():
    assert_same_estimates(Case(5, "lopsided", 2000, 0.02, bend=0.1), 20, 0.5)


@pytest.mark.parametrize("states", SIZES[:-1])
def test_given_the_same_draws_the_robust_filter_matches_its_twin(states):
    for kind, count in zip(KINDS if states < 10 else KINDS[:1], (70, 1, 32, 5), strict=False):
        case, rng = Case(states, kind, 6, bend=0.2), np.random.default_rng(count)
        outlook = (find_outlook if count > 1 and states % 3 else no_outlook)(case.system)
        start = copy.deepcopy(rng).standard_normal((states, count))
        cloud = RobustCloud(case.system, outlook, count, rng)
        expected = robust_filter(case.system, outlook, replayed(cloud, start, len(case.rule.shock_root)))
        found = np.append(cloud.advance(0, 2, 1.0)[0], cloud.advance(2, 6, 1.0)[0])
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-4)


def test_a_search_that_begins_at_its_own_end_stays_there():
    system = Case(6, "plain", 30, bend=0.1).system
    first = search(system, 1e-9, 200)
    second = search(system, 1e-9, 200, first)
    assert second.guide.laplace == pytest.approx(first.guide.laplace, abs=1e-4)
    # Three steps are the fewest, and from no shocks at all they end elsewhere.
    near, cold = (search(system, 1e9, 3, earlier).path for earlier in (first, None))
    assert np.abs(near - first.path).max() < np.abs(cold - first.path).max()


def curved_text(model, scales=None, order=None, extra=("", "")):
    """With a product of two states in a state's equation, and in an observable's."""
    text, scales = model.text(scales, order, extra), scales or {}
    for name, lag in (("x1", "(-1)"), ("y0", "")):
        size = 0.01 * scales.get(name, 1) / (scales.get("x0", 1) * scales.get("x2", 1))
        text = text.replace(f"\n{name} = ", f"\n{name} = {size!r}*x0{lag}*x2{lag} + ")
    return text


@pytest.mark.parametrize("kind", KINDS)
def test_units_order_and_idle_variables_change_no_second_order_likelihood(kind):
    rng = np.random.default_rng(0)
    model = generate(rng, 4, kind, observables=2, noisy=True)
    data = model.sample(30, rng, 0.1)

    def estimates(scales=None, **changes):
        built = dsge(curved_text(model, scales, **changes))
        factors = np.array([(scales or {}).get(name, 1.0) for name in data])
        observations, jacobian = observe(built, data * factors, "", 0), data.count() @ np.log(factors)
        filters = [Likelihood(built, observations, Method(name, 2, 50)) for name in PARTICLE_FILTERS]
        found = [filters[0].laplace(built.calibration, smooth=True)]
        found += [likelihood(built.calibration, np.random.default_rng(0)) for likelihood in filters]
        return [evaluation.log_likelihood + jacobian for evaluation in found]

    expected = estimates()
    for scale in (1e6, 1e-6):  # The draws are the same too.
        scales = {"x0": scale, "x1": 1 / scale, "y0": scale, "y1": 1 / scale, "e0": scale}
        assert estimates(scales) == pytest.approx(expected, rel=1e-6)
    for change in ({"order": 1}, {"extra": ("idle", "idle = 0.9*idle(-1) + 1e6*x0^2 + x1;")}):
        assert estimates(**change)[0] == pytest.approx(expected[0], abs=1e-5)  # The search's tolerance.
