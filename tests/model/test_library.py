"""The two medium-scale models."""

import re

import numpy as np
import pytest

import raydsge
from tests.support import ROOT, SHARED_DATA, model_of

SW, FISCAL = raydsge.load_model("smets_wouters"), raydsge.load_model("fiscal")


def test_the_fiscal_model_reduces_to_smets_wouters_without_its_additions():
    shared = {name: value for name, value in SW.calibration.items() if name in FISCAL.calibration}
    off = {"thumb": 0, "tau_n": 0, "tau_k": 0, "tau_c": 0, "ig_y": 0, "rho_wf": SW.calibration["rho_b"]}
    # Lump-sum taxes balance the budget, in place of the labour tax and the debt.
    off["speed"], text = -0.025 / 0.175, (ROOT / "raydsge" / "library" / "fiscal.mod").read_text()
    lump_sum = re.sub(r"= need(_f)? - \(1 - alpha\)\*tau(_f)?;", "= 0;", text)
    ours, theirs = model_of(lump_sum).solve(params=shared | off), SW.solve()
    names = ["y", "c", "i", "q", "k", "w", "l", "pie", "r", "dy", "dc", "dinve", "dw", "labobs", "pinfobs", "robs"]
    for shock in ("e_a", "e_g", "e_i", "e_r", "e_p", "e_w"):
        assert ours.irf(shock, 40)[names].to_numpy() == pytest.approx(theirs.irf(shock, 40)[names].to_numpy(), abs=1e-9)
    habit = shared["h"] / (1 + shared["gamma_bar"] / 100)
    wedge = ours.irf("e_wf", 40, size=-shared["sigma_c"] * (1 + habit) / (1 - habit))
    assert wedge[names].to_numpy() == pytest.approx(theirs.irf("e_b", 40, size=1.0)[names].to_numpy(), abs=1e-9)
    assert ours.steady_state[names].to_numpy() == pytest.approx(theirs.steady_state[names].to_numpy())


def test_the_fiscal_models_budgets_hold_in_levels_at_the_published_mode():
    """The optimising households' budget is no equation of the model. It must follow from the others."""
    p = FISCAL.calibration
    solution, gam = FISCAL.solve(), 1 + p.gamma_bar / 100
    assert np.isfinite(solution.moments()["sd"]).all()
    gross = (1 + p.beta_bar / 100) * gam**p.sigma_c
    rental = (gross - 1 + p.delta * (1 - p.tau_k)) / (1 - p.tau_k)
    capital = p.alpha / rental
    investment = (gam - 1 + p.delta) * capital
    consumption = 1 - p.g_y - p.ig_y - investment

    def gaps(scale):
        d = (solution.simulate(60, seed=0) - solution.steady_state) * scale / 100
        x, old = np.exp(d), np.exp(d.shift(fill_value=0.0))
        wages, tax, stock = (1 - p.alpha) * x.w * x.l, p.tau_n + d.tau, capital * old.k
        rents = rental * x.rk * capital * x.ks
        earned = rents - rental * (x.z - 1) * stock  # net of the cost of utilisation
        capital_tax, profits = p.tau_k * (earned - p.delta * stock), x.y - wages - rents
        repaid, raised = p.b_y * gross / gam * old.b / x.pie, p.b_y * x.b / (x.r * x.wf)
        transfers = p.tau_c * consumption + p.tau_n * (1 - p.alpha) + p.tau_k * (rental - p.delta) * capital
        transfers -= p.g_y + p.ig_y + p.b_y * (gross / gam - 1)
        thumb = ((1 - p.tau_n) * (1 - p.alpha) + transfers) / (1 + p.tau_c)
        saver, income = (consumption - p.thumb * thumb) / (1 - p.thumb), (1 - tax) * wages + transfers + profits
        spent = p.g_y + d.eps_g + p.ig_y * x.ig + transfers + repaid
        government = spent - raised - p.tau_c * consumption * x.c - tax * wages - capital_tax
        savers = (
            (1 - p.thumb) * ((1 + p.tau_c) * saver * x.co - income)
            + investment * x.i
            + raised
            - repaid
            - earned
            + capital_tax
        )
        return np.abs([government, (1 + p.tau_c) * thumb * x.cr - income, savers]).max(axis=1)

    # What is left is of second order: a tenth of the shocks leaves a hundredth of it.
    assert gaps(1e-3) / gaps(1e-2) == pytest.approx(0.01, rel=0.02)


@pytest.mark.skipif(not SHARED_DATA.exists(), reason="needs the data of Smets and Wouters")
def test_smets_wouters_has_the_likelihood_of_the_public_replication_file():
    """Dynare 5.3 gives this value for that file at our calibration, with lik_init=1."""
    data = raydsge.load_data(SHARED_DATA / "sw2007.csv")["1965Q1":]
    assert SW.likelihood(data, presample=4)() == pytest.approx(-823.938919279, abs=1e-6)
