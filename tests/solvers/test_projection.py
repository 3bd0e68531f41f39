import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from raydsge.errors import UserError
from raydsge.solvers import chebyshev, projection
from raydsge.solvers.functional import Functional
from raydsge.solvers.projection import project
from tests.studies.running import outcome_of, study, table
from tests.support import dsge

# Full depreciation and log utility, in levels: k = alph bet a k(-1)^alph, which no polynomial is.
GROWTH = """
var c k a; varexo e; parameters alph bet rho;
alph = 0.33; bet = 0.97; rho = 0.9;
model;
    1/c = bet*alph*a(+1)*k^(alph - 1)/c(+1);
    c + k = a*k(-1)^alph;
    log(a) = rho*log(a(-1)) + e;
end;
steady_state_model; a = 1; k = (alph*bet)^(1/(1 - alph)); c = k^alph - k; end;
shocks; var e; stderr 0.03; end;
"""


def simulated_error(text, degree, rule):
    """The largest relative gap between the projection's capital and the closed form's, after the same shocks."""
    model = dsge(text)
    functional, normals = Functional(model, model.calibration), np.random.default_rng(0).standard_normal((200, 1, 1))
    policy = project(functional, degree, 3.0, rule)
    assert policy.converged
    levels = functional.rule.steady + functional.simulate(policy, normals)[1][:, 0]
    k, gaps = functional.rule.steady[1], []
    for _, capital, technology in levels:
        k = 0.33 * 0.97 * technology * k**0.33
        gaps.append(abs(capital / k - 1))
    return max(gaps), functional


def test_projection_converges_to_the_closed_form_policy():
    errors = [simulated_error(GROWTH, degree, chebyshev.monomial_rule(1, 5))[0] for degree in (2, 3, 7)]
    assert errors[2] < 1e-6 < errors[1] < 3e-4 and errors[1] < errors[0] / 5
    assert simulated_error(GROWTH, 7, chebyshev.monte_carlo_rule(1, 50, np.random.default_rng(0)))[0] < 1e-6


def test_a_process_becomes_one_state_only_if_that_is_exact():
    rule = chebyshev.monomial_rule(1, 5)
    assert len(simulated_error(GROWTH, 1, rule)[1].columns) == 2
    error, functional = simulated_error(GROWTH.replace("log(a) = rho*log(a(-1)) + e", "a = a(-1)^rho + e"), 6, rule)
    assert len(functional.columns) == 3 and error < 1e-5


@given(st.integers(1, 5), st.sampled_from([3, 5]))
def test_monomial_rules_are_exact_to_their_degree(size, degree):
    nodes, weights = chebyshev.monomial_rule(size, degree)
    moments = [stats.norm.moment(n) if n else 1 for n in range(6)]
    for powers in chebyshev.exponents(size, degree):
        assert weights @ np.prod(nodes**powers, axis=1) == pytest.approx(
            math.prod(moments[n] for n in powers), abs=1e-12
        )


def test_the_basis_is_the_complete_chebyshev_one():
    points, powers = np.random.default_rng(0).uniform(-1, 1, (5, 3)), chebyshev.exponents(3, 4)
    assert sorted(map(tuple, powers)) == [p for p in itertools.product(range(5), repeat=3) if sum(p) <= 4]
    assert chebyshev.basis(points, powers) == pytest.approx(np.cos(powers * np.arccos(points[:, None])).prod(axis=2))


def test_on_pichler_the_errors_are_below_those_of_the_second_order():
    outcome = outcome_of("experiment=projection")
    errors = table(outcome, "euler_errors.csv")
    assert (errors.loc["Galerkin"] < errors.loc["order 2"] - [1, 0]).all() and (
        errors.loc["order 2"] < errors.loc["order 1"]
    ).all()
    assert outcome.headline["converged"] and 0 < outcome.headline["outside_box"] < 0.05 and not outcome.warnings


def test_a_projection_that_stops_short_says_so_and_keeps_its_best_point(tmp_path, monkeypatch):
    monkeypatch.setattr(projection, "_MOST_STEPS", 2)
    (tmp_path / "my.mod").write_text(GROWTH)
    outcome = outcome_of("experiment=projection", f"model.file={tmp_path / 'my.mod'}")
    assert (
        "did not converge" in outcome.warnings[0]
        and outcome.headline["euler_galerkin"] < outcome.headline["euler_order_2"]
    )


def test_too_large_a_problem_is_refused():
    with pytest.raises(UserError, match=r"7 states, so degree 6 needs 1,716 terms.*Lower projection\.degree"):
        study("experiment=projection", "projection.degree=6").check()
