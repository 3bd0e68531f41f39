import pytest

import raydsge
from raydsge import UserError
from raydsge.report import captions
from tests.studies.running import outcome_of
from tests.support import AR1, dsge, model_of

DRIVEN = "var x y; varexo e; model; x = 0.5*x(-1) + e; {} end; shocks; var e = 1; end;"


@pytest.mark.parametrize(
    ("equation", "response"),
    [
        ("y = EXPECTATION(-1)(x);", [0, 0.5, 0.25]),
        ("y = expectation(-2)(x(+1) + e);", [0, 0, 0.125]),
        ("y = diff(x);", [1, -0.5, -0.25]),
        ("y = x(+2) + x(+3) + x(+2);", [0.625, 0.3125, 0.15625]),
    ],
)
def test_operators_on_time(equation, response):
    assert model_of(DRIVEN.format(equation)).solve().irf("e", 3)["y"].tolist() == pytest.approx(response)


def test_a_static_equation_chooses_among_steady_states():
    text = DRIVEN.format("[dynamic] y = y(-1) + x; [static] y = 3;")
    solution = model_of(text).solve()
    assert (solution.steady_state["y"], solution.irf("e", 2)["y"][1]) == pytest.approx((3, 1.5))
    with pytest.raises(UserError, match="no steady state"):
        model_of(text.replace("y(-1) + x", "y(-1) + 1 + x")).solve()


def test_a_steady_state_that_is_not_unique_gets_a_warning():
    with pytest.warns(UserWarning, match="not unique"):
        model_of("var x y; varexo e; model; x = x(-1) + e; y = x + 2; end;").solve()


def test_nocheck_does_not_stop_the_search():
    assert model_of(AR1 + "steady(nocheck);").solve().steady_state["y"] == pytest.approx(1)


def test_a_steady_state_is_found_with_no_guesses_at_all():
    text = """var c k y; varexo e;
    model; 1/c = 0.99/c(+1)*(0.3*y(+1)/k + 0.9); c + k = y + 0.9*k(-1); log(y) = 0.3*log(k(-1)) + e; end;"""
    with pytest.warns(UserWarning, match="wide search"):
        assert model_of(text).solve().steady_state["k"] == pytest.approx((0.3 / (1 / 0.99 - 0.9)) ** (1 / 0.7))


def test_what_has_no_bearing_on_perturbation_is_passed_over():
    text = "varexo_det d;" + AR1.replace("+ e;", "+ e + d(-1);") + "initval; d = 0.3; end; initval; y = 5; end;"
    text += "histval; y(0) = 1; end; shocks; var d; periods 1:2; values 3; end; stoch_simul; /* never closed"
    assert model_of(text).solve().steady_state["y"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("added", "message"),
    [
        ("stoch_simul; ramsey_model;", "'ramsey_model' asks for optimal policy"),
        ("perfect_foresight_setup(periods=3);", "perfect foresight"),
        ("stoch_simul(partial_information);", "partial_information"),
        ("var(deflator=A) z;", "deflator"),
        ("Sigma_e = [1];", "Sigma_e"),
        ("varobss y;", "Did you mean 'varobs'"),
        ("var " + " ".join(f"x{i}" for i in range(3000)) + ";", "limit is 3,000"),
        ("var a b c; model; a = a(-1000); b = b(-1000); c = c(-1000); end;", "limit of 3,000"),
        ("if 1\n" * 100, "more than 50"),
    ],
    ids=lambda value: value[:25],
)
def test_refusals_name_the_feature(added, message):
    with pytest.raises(UserError, match=f"test.mod.*{message}"):
        dsge(AR1 + added)


def test_limits_on_a_files_size_and_on_order_two(tmp_path):
    (tmp_path / "big.mod").write_text(AR1 + " " * 4_000_000)
    with pytest.raises(UserError, match="larger than the limit"):
        raydsge.load_model(tmp_path / "big.mod")
    with pytest.raises(UserError, match="Use order 1"):
        model_of(AR1.replace("y(-1)", "y(-500)")).solve(order=2)


def test_tex_and_long_names_reach_the_figures(tmp_path):
    text = AR1.replace("var y;", r"var y ${\hat y}$ (long_name='output in $ and $, \x');", 1)
    text = text.replace("varexo e;", r"varexo e $\nosuchcommand$ (long_name='demand');")
    labels = dsge(text).description.labels
    assert captions.caption("y", labels) == r"${\hat y}$: output in \$ and \$, x"
    assert captions.caption("stderr_e", labels) == "sd(e): demand"
    figures = []
    for contents in (text, AR1):
        (tmp_path / "m.mod").write_text(contents)
        outcome = outcome_of("experiment=solve", f"model.file={tmp_path / 'm.mod'}")
        figures.append(outcome.files["figures/impulse_responses.png"])
    assert figures[0] != figures[1]
