"""The solvers and the Kalman filter, against statsmodels' Kalman filter alone."""

import itertools
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import raydsge
from experiments.benchmarks.cases import SHARE, linked_economies, reference_data, smets_wouters_data
from experiments.benchmarks.measure import Row, ratio, seconds


def statsmodels_filter(model: Any, data: pd.DataFrame, share: float) -> Callable[[], float]:
    """Its state holds only the states and the observables, and its start is computed beforehand."""
    solution, observed = model.solve(), list(model.observables)
    rule, observed_rows = solution._rule, model._model.observed
    rows, count = np.union1d(rule.states, observed_rows), len(rule.states)
    system = KalmanFilter(len(observed), len(rows), len(model.shocks))
    system.bind(np.ascontiguousarray(data[observed] - solution.steady_state[observed]))
    system["transition"] = rule.first[rows, :count] @ np.equal.outer(rule.states, rows)
    system["selection"] = rule.first[rows, count:]
    system["state_cov"] = np.diag([model.calibration[f"stderr_{shock}"] ** 2 for shock in model.shocks])
    system["design"] = 1.0 * np.equal.outer(observed_rows, rows)
    system["obs_cov"] = np.diag(share * data[observed].var())
    system.initialize_stationary()
    start = system.filter()
    system.initialize_known(start.initial_state, start.initial_state_cov)
    return system.loglike


def _moving(name: str, value: float) -> Iterator[dict[str, float]]:
    """A new parameter point for each call."""
    return itertools.cycle({name: value * (1 + step)} for step in np.linspace(-0.02, 0.02, 1000).tolist())


def _likelihood_row(name: str, model: Any, data: pd.DataFrame, share: float, parameter: str) -> Row:
    ours, theirs = model.likelihood(data, measurement_error_share=share), statsmodels_filter(model, data, share)
    if abs(ours() - theirs()) > 1e-3:
        raise RuntimeError(f"The likelihoods of {name} differ: {ours()} and {theirs()}.")
    points = _moving(parameter, model.calibration[parameter])
    time, own = ratio(lambda: ours(next(points)), theirs, rounds=15)
    return Row(
        f"Steady state, solution and Kalman: {name}", time, "x statsmodels", 1.0, 0.3, detail=f"{1e6 * own:.0f} us"
    )


def run() -> Iterator[Row]:
    model, data = raydsge.load_model("asymmetric_nk"), reference_data()
    yield _likelihood_row("asymmetric_nk", model, data, SHARE, "tau")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "forty.mod").write_text(linked_economies(4))
        large = raydsge.load_model(Path(folder, "forty.mod"))
    sample = large.solve().simulate(192, seed=0, burn_in=200)
    yield _likelihood_row("40 variables", large, sample, 0.0, "habit")
    yield _likelihood_row("40 variables, measurement errors", large, sample, SHARE, "habit")

    yield _likelihood_row("smets_wouters", raydsge.load_model("smets_wouters"), smets_wouters_data(), 0.0, "phi")

    points = _moving("tau", model.calibration["tau"])
    time, own = ratio(lambda: model.solve(2, next(points)), statsmodels_filter(model, data, SHARE), rounds=15)
    yield Row("Second-order solution: asymmetric_nk", time, "x statsmodels", 2.0, 0.7, detail=f"{1e6 * own:.0f} us")

    command = [sys.executable, "-m", "raydsge", "--help"]
    yield Row("--help", seconds(lambda: subprocess.check_output(command), 3), "s", 1.0)
