"""Decompositions at order 2, against the pruned simulation and a model that can be solved by hand."""

import numpy as np
import pandas as pd
import pytest

import raydsge
from raydsge import UserError
from raydsge.analysis.pruned_history import PrunedHistory
from raydsge.analysis.simulation import simulate
from raydsge.filters.paths import Paths, PathSampler, Tally
from tests.support import model_of

pytestmark = pytest.mark.filterwarnings("ignore:The smoothed values come from")
QUICK = {"order": 2, "draws": 12, "particles": 64}
PRODUCT = """
var a b y; varexo u v;
model; a = 0.5*a(-1) + u; b = v; y = a + b + a*b + 0.5*b^2; end;
shocks; var u = 1; var v = 1; corr u, v = 0.3; var y = 1; end; varobs y;
"""


def by_component(table, variable):
    return table[table["variable"] == variable].pivot(index="date", columns="component", values="value")


@pytest.mark.parametrize(("name", "seed"), [("asymmetric_nk", 0), ("pichler", 1), ("an_schorfheide", 2)])
def test_each_part_is_a_simulation(name, seed):
    """A past of 20 periods, which `simulate` begins at the steady state, gives the episode a state with both parts."""
    model, rng = raydsge.load_model(name), np.random.default_rng(seed)
    bound = model.likelihood(model.solve().simulate(30, seed=0), measurement_error_share=0.1)
    likelihood = PathSampler(bound._likelihood.model, bound._likelihood.data).likelihood
    rule, count = likelihood.solver.solve(bound._values), len(model.shocks)
    shocks, outputs = 3 * rng.standard_normal((2, 30, count)) @ rule.shock_root.T, np.arange(len(model.variables))
    history = PrunedHistory(likelihood, Paths(rule, np.zeros((2, len(rule.steady))), shocks, Tally()), outputs)
    members, rows = np.eye(2)[rng.permutation(count) % 2], range(20, 28)
    inside = np.isin(np.arange(30), rows)[:, np.newaxis]

    def path(u):
        return simulate(rule, u)[:, outputs]

    def close(found, expected):
        np.testing.assert_allclose(found / sizes, expected / sizes, atol=1e-9)

    u, still = shocks[1], path(np.zeros((30, count)))
    sizes, found = (
        np.abs(path(u)).max(axis=0) + 1e-12,
        {m: history.episode(rows, m, members)[1] for m in ("DC1", "DC2", "DC3")},
    )
    for k, member in enumerate(members.T):
        alone = path(u * member) - still
        close(found["DC1"][..., k], (path(u * member * inside) - still)[rows])
        close(found["DC2"][..., k], alone[rows])
        close(found["DC3"][..., k], alone[rows] - alone[19])
        close(history.impacts(members)[1, 20, :, k], (path(u * member * inside) - still)[20])
    close(found["DC1"][..., -1], path(u * ~inside)[rows])
    close(found["DC2"][..., -1], still[rows])
    for method, parts in found.items():
        close(parts.sum(axis=2), path(u)[rows] - (method == "DC3") * path(u)[19])
    close(history.impacts(members)[1, 20].sum(axis=1), (path(u) - path(u * ~inside))[20])
    assert np.abs(found["DC2"][..., -2] / sizes).max() > 1e-3


def test_a_product_is_interaction_unless_its_shocks_share_a_group():
    model, data, one = model_of(PRODUCT), pd.DataFrame({"y": [2.0, -1.0, 3.0, 0.5]}), QUICK | {"draws": 1}
    smoothed, parts = model.smooth(data, **one), by_component(model.decompose(data, **one), "y")
    a, b, inherited = (
        smoothed.variables["a"],
        smoothed.variables["b"],
        smoothed.initial.iloc[0] * 0.5 ** np.arange(1, 5),
    )
    expected = {"u": a - inherited, "v": b + b**2 / 2, "interaction": a * b, "initial": inherited}
    np.testing.assert_allclose(parts[list(expected)], pd.DataFrame(expected), atol=1e-12)
    parts = by_component(model.decompose(data, groups={"both": ["u", "v"]}, **one), "y")
    np.testing.assert_allclose(parts["interaction"], inherited * b, atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_the_parts_add_up_to_the_smoothed_variables(seed):
    rng = np.random.default_rng(seed)
    model = raydsge.load_model(["asymmetric_nk", "an_schorfheide"][seed % 2])
    solution, (first, last) = model.solve(2), np.sort(rng.integers(1, 10, 2))
    data, keywords = solution.simulate(10, seed=seed), QUICK | {"seed": seed, "measurement_error_share": 0.3}
    groups = {"some": list(rng.permutation(model.shocks)[: rng.integers(1, 4)])}
    deviations = model.smooth(data, **keywords).variables - solution.steady_state
    for method in ("DC1", "DC2", "DC3"):
        table = model.decompose(data, data.index[[first, last]], method, groups=groups, **keywords)
        sums = table.pivot_table("value", "date", "variable", "sum")[list(model.variables)]
        expected = deviations.iloc[first : last + 1] - (method == "DC3") * deviations.iloc[first - 1]
        np.testing.assert_allclose(sums, expected, atol=1e-10)
        assert list(table["component"].unique()[[0, -2, -1]]) == ["some", "interaction", "initial"]


def test_only_order_2_reserves_the_label():
    model, data, groups = model_of(PRODUCT), pd.DataFrame({"y": [2.0, -1.0]}), {"interaction": ["u"]}
    assert set(model.decompose(data, groups=groups)["component"]) == {"interaction", "v", "initial"}
    with pytest.raises(UserError, match="two components would be called 'interaction'"):
        model.decompose(data, groups=groups, **QUICK)
