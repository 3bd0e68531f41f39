"""The smoothed variables and shocks in a second-order estimation's folder."""

import numpy as np
import pandas as pd
import pytest

from raydsge.filters import paths
from raydsge.outcomes.outcome import Outcome
from raydsge.outcomes.smoothed import add_smoothed
from raydsge.stages.inline import InlineRunner, complete
from tests.studies.running import data_file, study
from tests.support import AR1, model_of

TEXT = AR1 + "estimated_params; mu, normal_pdf, 1, 1; end;"
Y = [1.5, np.nan, 0.4, 1.1, 2.0]


@pytest.fixture
def words(tmp_path):
    (tmp_path / "m.mod").write_text(TEXT)
    return ["experiment=estimate", f"model.file={tmp_path / 'm.mod'}", data_file(tmp_path, y=Y), "scale=smoke"]


def smoothed_at(words, means, evaluations=200_000):
    outcome, problem = Outcome(), study(*words, "model.order=2").estimation.problem
    add_smoothed(outcome, problem, np.array(means)[:, np.newaxis], evaluations, ["y"])
    return outcome


def test_every_draw_of_the_parameters_counts_alike_however_well_it_fits(words):
    """The likelihood is far lower at mu = 4, and the shocks there are far from those at mu = 1."""
    outcome, model = smoothed_at(words, np.repeat([1.0, 4.0], 100)), model_of(TEXT)
    near, far = (model.smooth(pd.DataFrame({"y": Y}), {"mu": mu}).shocks["e"].to_numpy() for mu in (1.0, 4.0))
    found = outcome.tables["smoothed_shocks"]
    np.testing.assert_allclose(found["mean"], (near + far) / 2, atol=4 * 0.45 / np.sqrt(200))
    assert (found["q05"] < far).all() and (near < found["q95"]).all() and not outcome.warnings


def test_a_point_estimate_has_the_bands_of_its_own_parameters(words):
    found = smoothed_at(words, [1.0]).tables["smoothed_variables"]
    lags = np.abs(np.subtract.outer(range(5), range(5)))
    prior, seen = 0.25 / 0.51 * 0.7**lags, ~np.isnan(Y)
    gain = prior[:, seen] @ np.linalg.inv(prior[seen][:, seen] + 0.09 * np.eye(4))
    mean, sd = 1 + gain @ (np.array(Y)[seen] - 1), np.sqrt(np.diag(prior - gain @ prior[seen]))
    for column, normal in {"mean": 0, "q05": -1.645, "q50": 0, "q95": 1.645}.items():
        np.testing.assert_allclose((found[column] - mean) / sd, normal, atol=4 * 2.1 / np.sqrt(800))


def test_a_failure_is_a_warning(words, monkeypatch):
    monkeypatch.setattr(paths, "trace_paths", lambda *arguments: (-np.inf, None, None))
    outcome = smoothed_at(words, [1.0])
    assert not outcome.tables and "no smoothed variables or shocks" in outcome.warnings[0]


def test_runs_that_disagree_are_a_warning(words, monkeypatch):
    def noisy(system, particles, count, rng, outlook):
        return rng.normal(0, 5), np.zeros((count, 1)), np.zeros((count, len(Y), 1))

    monkeypatch.setattr(paths, "trace_paths", noisy)
    assert "unreliable" in smoothed_at(words, [1.0]).warnings[0]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("sampler", ["metropolis", "mode"])
def test_only_a_second_order_folder_has_them(words, sampler):
    first, second = (
        complete(study(*words, f"sampler={sampler}", f"model.order={n}").run(InlineRunner())) for n in (1, 2)
    )
    assert not any("smoothed" in name for name in [*first.tables, *first.figures])
    for kind in ("variable", "shock"):
        assert list(second.tables[f"smoothed_{kind}s"]) == ["date", kind, "mean", "q05", "q50", "q95"]
    assert [panel.get_title() for panel in second.figures["smoothed"].figure().axes] == ["y", "e"]
