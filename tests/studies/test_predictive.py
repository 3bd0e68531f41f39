import numpy as np
import pytest

from raydsge.errors import UserError
from raydsge.studies.predictive.study import parse_override
from raydsge.timeseries.qar import Form, simulate
from tests.studies.running import data_file, outcome_of, study, table

# A raw QAR(1,1) is its own second-order solution. p needs phi > 1.
MODEL = """
var y s p; varexo e; parameters mu rho gam phi;
mu = 1; rho = 0.5; gam = 0; phi = 2;
model; y - mu = rho*(y(-1) - mu) + (1 + gam*s(-1))*e; s = rho*s(-1) + e; phi*p = p(+1) + e; end;
varobs y;
shocks; var e; stderr 1; var y; stderr 0.2; end;
estimated_params; mu, normal_pdf, 1, 1; rho, beta_pdf, 0.5, 0.2; stderr e, gamma_pdf, 1, 0.5; end;
"""


def words(folder, gamma, *others):
    (folder / "my.mod").write_text(MODEL)
    form, (shocks, noise) = Form.of(), np.random.default_rng(0).standard_normal((2, 300))
    y = simulate(form, form.raw([1, 0.5, 0, gamma, 0, 0]), shocks, np.zeros(1)) + 0.2 * noise
    common = ["experiment=asymmetry", "scale=smoke", "data.window=1910Q1:", "model.order=1", "predictive.draws=100"]
    return [*common, f"model.file={folder / 'my.mod'}", data_file(folder, y=y), *others]


def test_data_from_the_model_pass(tmp_path):
    found = table(outcome_of(*words(tmp_path, 0.0)), "predictive.csv", [0, 1])
    assert len(found) == 8 and (found["draws"] == 100).all()
    assert found["tail_probability"].min() > 0.05 / 8


def test_a_planted_nonlinearity_is_flagged(tmp_path):
    outcome = outcome_of(*words(tmp_path, 0.35))
    row = table(outcome, "predictive.csv", [0, 1]).loc["y", "gamma"]
    assert row["flagged"] and row["share_below"] == 1 and row["q05"] < 0 < row["q95"] < row["data"]
    assert any("outside the 90% predictive interval for" in note and "gamma of y" in note for note in outcome.notes)


def test_an_override_moves_the_check_on_common_random_numbers_and_leaves_the_posterior(tmp_path):
    base = words(tmp_path, 0.0, "model.order=2", "filter.particles=16", "predictive.draws=20", "data.window=1940Q1:")
    plain, tilted, shifted = (outcome_of(*base, f"override={text}") for text in ("none", "gam=0.25", "mu=5"))
    assert plain.files["summary.csv"] == tilted.files["summary.csv"]
    a, b, c = (table(o, "predictive_draws.csv", [2, 0])["value"] for o in (plain, tilted, shifted))
    assert (b["gamma"] - a["gamma"]).min() > 0.05
    assert c["sd"].to_numpy() == pytest.approx(a["sd"].to_numpy()) and c["mean"].min() > 4


def test_draws_that_an_override_makes_unsolvable_are_counted(tmp_path):
    outcome = outcome_of(*words(tmp_path, 0.0, "override.phi=0.5"))
    assert outcome.headline["unsolvable"] == 100
    assert any("100 of the 100 draws are unsolvable" in text and "indeterminate" in text for text in outcome.warnings)


def test_overrides_are_read_or_refused_by_name(tmp_path):
    assert parse_override("a=b=0 c=-1e2") == {"a": 0, "b": 0, "c": -100}
    for word, message in [
        ("override=gamm=1", "no parameter 'gamm'. Did you mean 'gam'"),
        ("override=gam", "Cannot read override=gam"),
        ("predictive.series=[s]", "does not observe 's'"),
    ]:
        with pytest.raises(UserError, match=message):
            study(*words(tmp_path, 0.0, word))
