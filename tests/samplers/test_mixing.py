"""Our effective sizes and R-hats against ArviZ's."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import signal

from raydsge.samplers.diagnostics import arviz, effective_size, rhat, summarise


def chains(kind, shape, rng):
    noise = rng.standard_normal(shape)
    if kind == "orders":
        return rng.integers(3, size=shape).astype(float)
    if kind == "rejections":
        last_move = np.maximum.accumulate(np.where(rng.random(shape) < 0.3, np.arange(shape[1]), 0), axis=1)
        return np.take_along_axis(noise, last_move, axis=1)
    if kind == "apart":
        return noise * np.arange(1, shape[0] + 1)[:, None] + np.arange(shape[0])[:, None]
    return signal.lfilter([1.0], [1.0, -kind], noise)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kind", [0.0, 0.9, 1.0, -0.8, "orders", "rejections", "apart"])
def test_they_are_arvizs(kind):
    rng = np.random.default_rng(0)
    for shape in [(count, draws) for count in (1, 2, 5) for draws in (*range(4, 16), 101, 2000)]:
        series = chains(kind, shape, rng)
        if np.ptp(series):
            assert effective_size(series) == pytest.approx(float(arviz().ess(series)), rel=1e-12)
        if len(series) > 1:
            assert rhat(series) == pytest.approx(float(arviz().rhat(series)), rel=1e-12, nan_ok=True)


def test_the_size_of_an_autoregression_is_known():
    series = chains(0.8, (4, 50_000), np.random.default_rng(1))
    assert effective_size(series) == pytest.approx(series.size * (1 - 0.8) / (1 + 0.8), rel=0.08)


@pytest.mark.parametrize("count", [1, 3])
def test_a_summary_has_the_same_numbers_and_a_nan_gives_none(count):
    draws = np.random.default_rng(2).standard_normal((count, 51, 2))
    draws[0, 25, 1] = np.nan
    summary = summarise(draws, ["a", "b"])[["ess", "rhat"]]
    assert list(summary.iloc[0]) == [effective_size(draws[..., 0]), rhat(draws[..., 0])]
    assert summary.iloc[1].isna().all()


def test_a_summary_does_not_import_arviz():
    code = (
        "import sys, numpy; from raydsge.samplers.diagnostics import summarise;"
        "summarise(numpy.arange(40.0).reshape(2, 20, 1), ['a']); sys.exit('arviz' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
