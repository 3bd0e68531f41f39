"""Point estimates and forecasts at order 2 on strongly nonlinear models, against their exact likelihood on a grid."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from raydsge.samplers.annealing import Box
from raydsge.stages.inline import InlineRunner, complete
from raydsge.stages.surface import Logs, Region, Surface
from raydsge.studies import forecast
from tests.studies.running import study

CASES = Path(__file__).parents[1] / "cases"
pytestmark = pytest.mark.filterwarnings("ignore")


def outcome_on(name, experiment, *words):
    files = f"model.file={CASES / name}.mod", f"data.file={CASES / name}.csv"
    return complete(study(f"experiment={experiment}", *files, *words).run(InlineRunner()))


def said(texts, part):
    return any(part in text for text in texts)


def test_a_surface_finds_a_noisy_peak_with_its_errors_and_withholds_the_others():
    """The first two parameters are correlated, the third is idle, and the fourth would fall below its bound."""
    box = Box(np.array([-np.inf, -np.inf, -np.inf, 0.0]), np.full(4, np.inf), np.ones(4))
    peak, rng = stats.multivariate_normal([1, -2], [[0.04, 0.015], [0.015, 0.01]]), np.random.default_rng(0)
    region = Region(Logs(box).start(np.array([0, 0, 0, 1.0])), 0.1 * np.eye(4))
    for count in [200] * 25 + [4000]:
        x = Logs(box).parameters(region.points(normals := rng.standard_normal((count, 4))))
        surface = Surface.fit(region, normals, peak.logpdf(x[:, :2]) - 30 * x[:, 3] + rng.normal(0, 0.4, count))
        region = surface.next
    errors, remarks = surface.standard_errors(box)
    assert region.centre[:2] == pytest.approx([1, -2], abs=0.015) and errors[:2] == pytest.approx([0.2, 0.1], rel=0.1)
    assert remarks == ["", "", "flat, within the filter's noise", "at its lower bound"]


def test_the_guided_filter_is_kept_if_named_and_its_estimates_are_doubted():
    outcome = outcome_on("vol", "estimate", "scale=smoke", "sampler=ml", "filter=guided", "data.nobs=100")
    assert outcome.headline["likelihood"] == "guided" and not outcome.headline["converged"]
    assert said(outcome.warnings, "likelihood is too low") and said(outcome.warnings, "approximation, which misleads")


@pytest.mark.long
def test_maximum_likelihood_is_that_of_the_grid():
    """The figures are from maximising `experiments.benchmarks.references.on_a_grid`, and from its curvature."""
    outcome = outcome_on("sign", "estimate", "sampler=ml", "model.order=2")
    exact, errors, found = [0.8136, 0.2597, 0.9469], np.array([0.0662, 0.0115, 0.0789]), outcome.tables["estimates"]
    assert np.abs((found["estimate"] - exact) / errors).max() < 0.3
    assert found["standard_error"].to_numpy() == pytest.approx(errors, rel=0.25)
    assert outcome.headline["log_likelihood"] == pytest.approx(-207.35, abs=0.6)
    assert outcome.headline["converged"] and not outcome.warnings


@pytest.mark.parametrize("scale", ["smoke", pytest.param("standard", marks=pytest.mark.long)])
def test_a_forecast_starts_from_the_exact_state(scale):
    x = np.linspace(-12, 12, 1201)
    step, belief = stats.norm.pdf(x[:, None], 0.8 * x), stats.norm.pdf(x, 0, 1 / 0.6)
    for y in pd.read_csv(CASES / "sign.csv")["y"]:
        belief = step @ belief * stats.norm.pdf(y, x + 0.25 * x**2, 0.3)
        belief /= belief.sum()
    belief = step @ belief / (step @ belief).sum()
    mean = belief @ x
    words = f"scale={scale}", "at=calibration", "model.order=2", "report.variables=[x]", "forecast.horizon=1"
    outcome = outcome_on("sign", "forecast", *words)
    (found,), sd = outcome.tables["forecast"].itertuples(), np.sqrt(belief @ (x - mean) ** 2)
    assert (found.mean, found.sd) == pytest.approx((mean, sd), abs=0.2 if scale == "smoke" else 0.04)
    assert "guided" not in outcome.tables["filter_choice"].query("verdict == 'chosen'")["filter"].item()
    assert not said(outcome.warnings, "too low")


@pytest.mark.long
@pytest.mark.parametrize("name", ["auto", "guided", "robust", "local"])
def test_the_contest_checks_its_filter_and_the_laplace_approximation(name):
    words = "scale=smoke", "contest.periods=190", "forecast.horizon=2", f"filter={name}"
    outcome = outcome_on("vol", "forecast_contest", *words)
    assert (outcome.tables["effective_sizes"]["filter"][0] == "guided") == (name == "guided")
    assert said(outcome.warnings, "likelihood is too low") == (name == "guided")
    assert said(outcome.warnings, "approximation, which misleads")


@pytest.mark.long
def test_a_search_on_the_filter_that_only_stood_in_is_doubted():
    words = "scale=smoke", "sampler=ml", "model.order=2", "search.using=particles", "filter.particles=64"
    outcome = outcome_on("vol", "estimate", *words)
    assert said(outcome.warnings, "maximised the guided filter, which is too low") and not outcome.headline["converged"]


@pytest.mark.long
@pytest.mark.parametrize("more", ["at=mode", "at=mode filter=local filter.particles=128", "at=posterior"])
def test_a_forecast_takes_the_filter_of_its_estimation(more, monkeypatch):
    used, last_state = set(), forecast.last_state
    monkeypatch.setattr(forecast, "last_state", lambda bound, *a: used.add(bound.method.name) or last_state(bound, *a))
    outcome = outcome_on("vol", "forecast", "scale=smoke", "model.order=2", *more.split())
    assert used == {outcome.headline["likelihood"]} != {"guided"}
