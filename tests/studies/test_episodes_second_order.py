import numpy as np
import pandas as pd
import pytest

from raydsge import UserError
from raydsge.stages.inline import InlineRunner, complete
from tests.studies.running import data_file, study
from tests.support import model_of

pytestmark = pytest.mark.filterwarnings("ignore")
TEXT = """
var a b y; varexo u v w; parameters rho; rho = 0.5;
model; a = rho*a(-1) + u; b = v + w; y = 1 + a + b + 0.5*a*b; end;
shocks; var u = 1; var v = 0.25; var w = 0.25; var y = 0.25; end; varobs y;
estimated_params; rho, beta_pdf, 0.5, 0.1; end;
"""
Y = [2.0, 3.5, np.nan, -1.0, 0.5, 4.0]
SPAN = ("1900Q3", "1901Q2")


def outcome_of(*words):
    return complete(study(*words).run(InlineRunner()))


@pytest.fixture
def words(tmp_path):
    (tmp_path / "m.mod").write_text(TEXT)
    own = ["experiment=episodes", f"model.file={tmp_path / 'm.mod'}", data_file(tmp_path, y=Y), "scale=smoke"]
    return [*own, f"episodes.periods.late={':'.join(SPAN)}", "episodes.groups.quick=[v,w]"]


@pytest.mark.parametrize("choices", ["at=mode model.order=2", "at=posterior filter=bootstrap"])
def test_the_parts_add_up_after_an_estimation(words, choices):
    outcome = outcome_of(*words, *choices.split())
    found, smoothed = outcome.tables["decomposition"], outcome.tables["smoothed"]
    sums, deviations = found.pivot_table("value", "date", "method", "sum"), smoothed["y"][2:] - 1
    np.testing.assert_allclose(
        sums, np.column_stack([deviations, deviations, smoothed["y"][2:] - smoothed["y"].iloc[1]]), atol=1e-8
    )
    np.testing.assert_allclose((smoothed["y"] + smoothed["y error"])[np.isfinite(Y)], np.array(Y)[np.isfinite(Y)])
    assert list(found["component"].unique()) == ["quick", "u", "interaction", "initial"]
    assert found["value"].between(found["q05"], found["q95"]).mean() > 0.9
    assert smoothed["u"].between(smoothed["u q05"], smoothed["u q95"]).all()
    shares = outcome.tables["variance_decomposition"]
    np.testing.assert_allclose(shares.groupby("horizon")["share"].sum(), 100)
    assert ("q05" in shares) == ("posterior" in choices) and any("first-order" in note for note in outcome.notes)


def test_the_calibration_gives_the_librarys_decomposition(words):
    outcome = outcome_of(*words, "at=calibration", "model.order=2", "scale.posterior_draws=1000")
    found, data = (
        outcome.tables["decomposition"],
        pd.DataFrame({"y": Y}, pd.period_range("1900Q1", "1901Q2", freq="Q")),
    )
    rows = found[found["method"] == "DC1"]
    expected = model_of(TEXT).decompose(data, SPAN, variables=["y"], groups={"quick": ["v", "w"]}, order=2)
    errors = (rows["q95"] - rows["q05"]).to_numpy() / 3.29 * np.sqrt(2 / 250)
    assert (np.abs(rows["value"].to_numpy() - expected["value"]) < 4 * errors).all() and not outcome.warnings
    assert set(outcome.tables["impacts"]["component"]) == {"quick", "u", "interaction"}
    assert "interaction" in [text.get_text() for text in outcome.figures["whole_sample_y"].figure().legends[0].texts]


def test_the_paths_follow_the_seed_and_not_the_filter(words):
    one, two, other = (
        outcome_of(*words, "at=calibration", "model.order=2", word).tables["decomposition"]
        for word in ("filter=guided", "filter=bootstrap", "seed=1")
    )
    assert one.equals(two) and not one.equals(other)


def test_a_files_own_order_does_not_apply(words, tmp_path):
    (tmp_path / "m.mod").write_text(TEXT + "estimation(order=2);")
    assert study(*words).settings.model.order == 1


def test_a_missing_measurement_error_is_refused_before_the_run(words):
    with pytest.raises(UserError, match="y has none"):
        study(*words, "at=calibration", "model.order=2", "model.params.stderr_y=0").check()
