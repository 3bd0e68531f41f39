"""Whether a finished cell's results still hold, judged by its own files: its checkpoints may have been deleted."""

import asyncio
import io
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from raydsge.errors import NUMERICAL, AuditError, SolutionError
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.outcomes.point_estimate import Maximise
from raydsge.report.cells import CellRecord
from raydsge.samplers.netcdf import read_group
from raydsge.stages.contract import Study
from raydsge.stages.inline import InlineRunner
from raydsge.stages.jump_checks import recheck_draws
from raydsge.stages.point_estimates import Objective, objective, recheck_optimum
from raydsge.stages.rechecks import MANY, against_noise, at_mode, at_points, first_of, same_numbers, telling
from raydsge.studies.arma.shocks import ArmaShocks
from raydsge.studies.contest.study import Contest
from raydsge.studies.episodes.study import Episodes
from raydsge.studies.estimate import Estimate
from raydsge.studies.forecast import Forecasting
from raydsge.studies.predictive.study import Predictive
from raydsge.studies.solve import Solve


class _Files(NamedTuple):
    record: CellRecord
    folder: Path

    def table(self, file: str) -> pd.DataFrame:
        return _read((self.folder / file).read_bytes())

    def draws(self) -> tuple[pd.DataFrame, Floats]:
        """With the chains end to end, and their log-likelihoods."""
        posterior, stats = (read_group(self.folder / "posterior.nc", group) for group in ("posterior", "sample_stats"))
        columns = {name: values.to_numpy().ravel() for name, values in posterior.items()}
        return pd.DataFrame(columns), stats["total_log_likelihood"].to_numpy().ravel()


def recheck_cell(study: Study, record: CellRecord, folder: Path) -> str | None:
    """How the cell differs from what the study now gives, as a clause for the user. It starts no worker."""
    try:
        return _recheck(study, _Files(record, folder))
    except (SolutionError, AuditError):
        return "its results cannot be computed again"
    except (OSError, ValueError, KeyError):
        return "its files cannot be read"


def _recheck(study: object, files: _Files) -> str | None:
    match study:
        case Estimate():
            return first_of(partial(_mode, study, files), partial(_draws, study, files), partial(_failures, files))
        case Maximise():
            return _searches(study, files)
        case Predictive():
            return _recheck(study.estimation, files)
        case Forecasting() | Episodes() if study.source.study:
            return _recheck(study.source.study, files)
        case Forecasting() | Episodes() | Solve():
            return _tables(study, files)
        case Contest():
            return _contest(study, files)
        case ArmaShocks():
            return recheck_draws(study.target, *files.draws()) or _failures(files)
    return None


def _mode(study: Estimate, files: _Files) -> str | None:
    if "linear_mode.csv" not in files.record.files:
        return None
    x, stored = files.table("linear_mode.csv")["mode"].to_numpy(), files.record.metrics["linear_mode_log_posterior"]
    if len(x) != len(study.problem.prior.names):
        return "it estimates other parameters"
    return at_mode(study.problem.target(Method()), x.copy(), stored, is_earlier=True)


def _draws(study: Estimate, files: _Files) -> str | None:
    problem, method, (table, logs) = study.problem, study.method, files.draws()
    names = [f"{name}_" if name in ("chain", "draw") else name for name in problem.prior.names]
    if set(names) != set(table):
        return "it estimates other parameters"
    x = np.ascontiguousarray(table[names])
    if not all(problem.prior.log_density(row) > -np.inf for row in x[[*x.argmin(axis=0), *x.argmax(axis=0)]]):
        return "some of its draws lie outside the prior, as that is now read"
    if not method.kind.is_noisy:
        likelihood, rows = Likelihood(problem.model, problem.data, method), telling(logs, MANY)
        return at_points(lambda row: likelihood(problem.complete(row), stream(0)).log_likelihood, x[rows], logs[rows])
    likelihood = Likelihood(
        problem.model, problem.data, replace(method, particles=int(files.record.metrics["particles"]))
    )
    return against_noise(lambda rng: likelihood(problem.complete(x[-1]), rng).log_likelihood, logs[-1])


def _failures(files: _Files) -> str | None:
    """Only the checkpoints can show whether those rejections were right. If they were, the chains are reused."""
    count = sum(files.record.metrics.get(f"rejected/{verdict.name.lower()}", 0) for verdict in NUMERICAL)
    if count and files.record.headline.get("likelihood") == "kalman":
        return f"it rejected {count:,.0f} proposal(s) as numerical failures, which that release could do wrongly"
    return None


def _searches(study: Maximise, files: _Files) -> str | None:
    table, heights = files.table("searches.csv"), [Objective(study.problem, Method())]
    heights.append(objective(study.problem, study.method, study.settings))
    if list(table.columns[4:]) != study.problem.prior.names:
        return "it estimates other parameters"
    # The linear searches come first, whatever the order of a particle filter's.
    linear = study.settings.scale.search.starts
    for i, (_, stored, converged, _, *x) in enumerate(table.itertuples(index=False)):
        if found := recheck_optimum(heights[i >= linear], np.array(x, dtype=float), stored, converged):
            return found
    return None


def _contest(study: Contest, files: _Files) -> str | None:
    """The linear estimates on real data. Simulated samples are known only once the contest runs."""
    table = files.table("estimates.csv")
    samples = table[table["model"] == "linear"].groupby("sample", sort=False)
    for round_, (_, rows) in zip(study.rounds, samples, strict=False):
        x, height = rows["estimate"].to_numpy().copy(), Objective(round_.problem, Method())
        if found := recheck_optimum(height, x, rows["height"].iloc[0], rows["converged"].iloc[0]):
            return found
    return None


def _tables(study: Forecasting | Episodes | Solve, files: _Files) -> str | None:
    """A study with nothing to estimate is quick, so it is run again here, and its numbers are compared."""
    outcome = asyncio.run(study.run(InlineRunner()))
    for file in (file for file in files.record.files if file.endswith(".csv") and file in outcome.files):
        stored, now = (table.select_dtypes("number") for table in (files.table(file), _read(outcome.files[file])))
        shared = stored.columns.intersection(now.columns)
        if file not in _ROUNDING and not same_numbers(stored[shared].to_numpy(float), now[shared].to_numpy(float)):
            return f"its {file} is not what the corrected methods give"
    return None


# Rounding alone can change these much: infinite roots, and the ranks and signs of contributions that are zero.
_ROUNDING = ("roots.csv", "contributions.csv", "disagreements.csv")


def _read(contents: bytes) -> pd.DataFrame:
    return pd.read_csv(io.BytesIO(contents), keep_default_na=False, na_values=[""], float_precision="round_trip")
