"""From a contest's forecasts to its tables and figures."""

import itertools
import math
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from raydsge.analysis.accuracy import ORIGINS_PER_STEP, diebold_mariano, jackknife, log_determinant, log_scores
from raydsge.analysis.forecasts import LEVELS
from raydsge.errors import SolutionError
from raydsge.filters.kinds import Method
from raydsge.numerics.jit import Floats
from raydsge.outcomes.outcome import Outcome
from raydsge.outcomes.replication import Statistic, add_replication
from raydsge.report import forecast_figures
from raydsge.samplers.annealing import Optimum
from raydsge.stages.jobs import Rows
from raydsge.stages.point_estimates import criterion
from raydsge.studies.contest.samples import Round
from raydsge.studies.contest.settings import WithContest

MODELS = ("linear", "quadratic", "VAR(1)", "VAR(2)", "random walk")
_PAPER_SAMPLES = 5
_COMPARED = ["model", "against", "variable", "horizon", "measure"]
_DIFFERENCES = [*_COMPARED, "difference", "standard_error", "p_value", "degrees_of_freedom"]


class Results(NamedTuple):
    rounds: list[Round]
    optima: dict[str, list[Optimum]]  # by model, then by round
    forecasts: Rows  # by origin, then by model
    method: Method  # of the filter that gave the last states
    trial: int  # particles of the bootstrap filter whose effective sample size is measured


def describe(results: Results, settings: WithContest) -> Outcome:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Mean of empty slice")
        return _Report(results, settings).outcome


def _where_known(values: np.ndarray, others: Floats) -> Floats:
    """The values, broadcast with the others, and NaN where those are missing."""
    return np.where(np.isfinite(others), values, np.nan)


class _Report:
    def __init__(self, results: Results, settings: WithContest) -> None:
        self.results, self.settings, self.dgp = results, settings, str(settings.contest.dgp)
        self.names, self.outcome = results.rounds[0].problem.model.observables, Outcome()
        self.statistics: dict[str, Statistic] = {}
        origins, forecasts = [origin for r in results.rounds for origin in r.origins], results.forecasts
        kept = np.isfinite(forecasts["mean"].sum(axis=(1, 2, 3)))
        if not kept.any():
            raise SolutionError("The quadratic model's filter failed at every origin. Raise search.error_floor.")
        if not kept.all():
            self.outcome.warnings.append(
                f"A model's filter failed at {(~kept).sum()} origin(s), which are left out for all."
            )
        # Arrays run over origins, continuations, models, horizons and variables.
        self.actual = np.concatenate([r.outcomes for r in results.rounds])[kept, :, np.newaxis]
        self.mean, self.covariance, self.quantiles = (
            forecasts[k][kept, np.newaxis] for k in ("mean", "covariance", "quantiles")
        )
        self.errors = self.actual - self.mean
        self.labels = [o.periods[-1] if self.dgp == "data" else i + 1 for i, o in enumerate(origins) if kept[i]]
        self.variances = np.array([origin.values.var(axis=0, ddof=1) for origin in origins])[kept]
        self.horizons = range(1, self.errors.shape[3] + 1)
        self.scores = log_scores(self.errors, self.covariance)
        self._add_accuracy()
        self._add_differences()
        self._add_forecasts()
        self._add_estimates()
        add_replication(self.outcome, settings, self.statistics)

    def _add_accuracy(self) -> None:
        errors, outcome = self.errors, self.outcome
        complete = _where_known(errors, errors.sum(axis=-1, keepdims=True))
        self.products = complete[..., None] * complete[..., None, :]
        determinants = log_determinant(np.nanmean(self.products, axis=(0, 1)), self.variances.mean(axis=0))
        columns = {"mfe": errors, "rmsfe": errors**2, "log_det": determinants[None, None, ..., None]}
        columns |= {"log_score": self.scores[..., :-1], "joint_log_score": self.scores[..., -1:]}
        for name, (low, high) in {"coverage_68": (1, 3), "coverage_90": (0, 4)}.items():
            covered = (self.quantiles[..., low] <= self.actual) & (self.actual <= self.quantiles[..., high])
            columns[name] = _where_known(covered, errors)
        means = {
            name: np.broadcast_to(np.nanmean(values, axis=(0, 1)), errors.shape[2:]) for name, values in columns.items()
        }
        means |= {"rmsfe": np.sqrt(means["rmsfe"]), "forecasts": np.isfinite(errors).sum(axis=(0, 1))}
        index = pd.MultiIndex.from_product(
            [[self.dgp], MODELS, self.names, self.horizons], names=["dgp", "model", "variable", "horizon"]
        )
        table = pd.DataFrame(
            {name: values.transpose(0, 2, 1).ravel() for name, values in means.items()}, index
        ).reset_index()
        wide = pd.DataFrame(determinants.T, self.horizons, list(MODELS)).reset_index(names="horizon")
        drawn = table.assign(**{"|mfe|": table["mfe"].abs()})
        shown = ["|mfe|", "rmsfe", *(["log_score", "coverage_90"] if self.dgp == "data" else [])]
        outcome.tables.update({"accuracy": table, "log_determinants": wide})
        outcome.figures["accuracy"] = forecast_figures.by_horizon(drawn, shown, f"Accuracy by horizon, dgp={self.dgp}")
        outcome.shown["Log determinants (lower is better)"] = "log_determinants"
        averages = determinants.mean(axis=1)
        outcome.headline.update(
            origins=len(errors), best=MODELS[averages.argmin()] if np.isfinite(averages).all() else ""
        )
        outcome.metrics.update(
            {f"log_det/{model}": float(value) for model, value in zip(MODELS, averages, strict=True)}
        )

    def _add_differences(self) -> None:
        """Of every model against the linear one, and of the VARs and the random walk against the quadratic one."""
        pairs = [(a, b) for b, a in itertools.combinations(range(len(MODELS)), 2) if b < 2]
        rows = self._tests(pairs) if self.dgp == "data" else self._clustered(pairs)
        table = pd.DataFrame(rows, columns=_DIFFERENCES)
        self.outcome.tables["differences"] = table.assign(dgp=self.dgp)[["dgp", *_DIFFERENCES]]
        measure, better = ("log_score", "above") if self.dgp == "data" else ("log_det", "below")
        joint = table[(table["against"] == "linear") & (table["variable"] == "all") & (table["measure"] == measure)]
        title = f"{measure} less the linear model's, with its 95% interval ({better} zero is better)"
        drawn = joint.assign(margin=joint["standard_error"] * stats.t.isf(0.025, joint["degrees_of_freedom"]))
        self.outcome.figures["differences"] = forecast_figures.differences(drawn[drawn["horizon"] != "mean"], title)
        lead = joint[
            (joint["model"] == "quadratic") & joint["horizon"].isin([1] if self.dgp == "data" else ["mean"])
        ].iloc[0]
        self.outcome.headline.update(
            {f"quadratic_{measure}_gap": float(lead["difference"]), "gap_error": float(lead["standard_error"])}
        )

    def _tests(self, pairs: list[tuple[int, int]]) -> list[list]:
        outcomes = np.isfinite(self.scores[:, 0, 0]).sum(axis=0).min(axis=1)
        if short := [h for h in self.horizons if outcomes[h - 1] < ORIGINS_PER_STEP * h]:
            self.outcome.notes.append(
                f"There are too few origins to test differences from horizon {short[0]} on: it has "
                f"{outcomes[short[0] - 1]} with an outcome, and needs {ORIGINS_PER_STEP * short[0]}. Those rows of "
                "differences.csv have no standard error or p-value. Lower contest.periods, or widen data.window."
            )
        losses = {"squared_error": self.errors[:, 0] ** 2, "log_score": self.scores[:, 0]}
        return [
            [MODELS[a], MODELS[b], name, h, measure, *diebold_mariano(loss[:, a, h - 1, i] - loss[:, b, h - 1, i], h)]
            for (a, b), (measure, loss), h in itertools.product(pairs, losses.items(), self.horizons)
            for i, name in enumerate([*self.names, "all"][: loss.shape[-1]])
        ]

    def _clustered(self, pairs: list[tuple[int, int]]) -> list[list]:
        """The continuations of one sample share its estimates and its last state, so the sample is the cluster.

        The variances that scale a log determinant come from the samples too, and bring much of its error.
        """
        clusters, count, rows = (self.products.mean(axis=1), self.variances), len(self.products), []

        def measures(products: Floats, variances: Floats) -> Floats:
            """(models, horizons and their mean, variables and the log determinant)"""
            table = np.concatenate(
                [np.sqrt(np.einsum("...ii->...i", products)), log_determinant(products, variances)[..., None]],
                axis=2,
            )
            return np.concatenate([table, table.mean(axis=1, keepdims=True)], axis=1)

        # The paper's own figures rest on five samples, so a comparison with them counts that error too.
        both = math.sqrt(1 + count / _PAPER_SAMPLES)
        levels, errors = jackknife(measures, *clusters)
        for (m, model), h in itertools.product(enumerate(MODELS), self.horizons):
            self.statistics[f"log_det/{model}/{h}"] = Statistic(levels[m, h - 1, -1], both * errors[m, h - 1, -1])
        first, second = (list(side) for side in zip(*pairs, strict=True))
        gaps, errors = jackknife(
            lambda *means: np.subtract(*(measures(*means)[side] for side in (first, second))), *clusters
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            p_values = 2 * stats.t.sf(np.abs(gaps / errors), count - 1)
        for k, h, i in np.ndindex(gaps.shape):
            labels = [
                [*self.names, "all"][i],
                [*self.horizons, "mean"][h],
                "rmsfe" if i < len(self.names) else "log_det",
            ]
            rows.append(
                [
                    MODELS[first[k]],
                    MODELS[second[k]],
                    *labels,
                    gaps[k, h, i],
                    errors[k, h, i],
                    p_values[k, h, i],
                    count - 1,
                ]
            )
        for k, (a, b) in enumerate(pairs):
            self.statistics[f"gap/{MODELS[a]}/{MODELS[b]}"] = Statistic(gaps[k, -1, -1], errors[k, -1, -1])
        return rows

    def _add_forecasts(self) -> None:
        index = pd.MultiIndex.from_product(
            [self.labels, MODELS, self.horizons, self.names], names=["origin", "model", "horizon", "variable"]
        )
        columns = {"mean": self.mean, "sd": np.sqrt(np.einsum("...ii->...i", self.covariance))}
        columns |= dict(zip(LEVELS, np.moveaxis(self.quantiles, -1, 0), strict=True))
        columns |= {"actual": _where_known(self.actual, self.mean)} if self.dgp == "data" else {}
        self.outcome.tables["forecasts"] = pd.DataFrame({k: v.ravel() for k, v in columns.items()}, index).reset_index()

    def _add_estimates(self) -> None:
        results, outcome, problem = self.results, self.outcome, self.results.rounds[0].problem
        names, labels = (
            problem.prior.names,
            [r.problem.data.periods[-1] if self.dgp == "data" else i + 1 for i, r in enumerate(results.rounds)],
        )
        rows = [
            [model, label, found.height, found.converged, name, value]
            for model, optima in results.optima.items()
            for label, found in zip(labels, optima, strict=True)
            for name, value in zip(names, found.x, strict=True)
        ]
        every = pd.DataFrame(rows, columns=["model", "sample", "height", "converged", "parameter", "estimate"])
        table = (
            every.groupby(["parameter", "model"], sort=False)["estimate"]
            .agg(["min", "max", "mean", "sem"])
            .reset_index()
        )
        self.statistics |= {f"{row.model}/{row.parameter}": Statistic(row.mean, row.sem) for row in table.itertuples()}
        if self.dgp == "model":
            table["true"] = [
                problem.model.calibration[problem.model.parameters.position(name)] for name in table["parameter"]
            ]
        sizes = pd.DataFrame(results.forecasts["ess"]).agg(["min", "max", "mean", "sem"]).T
        sizes.insert(0, "particles", [results.method.particles, results.trial])
        sizes.insert(0, "filter", [results.method.name, "bootstrap"])
        share = sizes.iloc[1][["mean", "sem"]] / results.trial
        self.statistics["ess"] = Statistic(*(80_000 * share))
        outcome.tables.update({"estimates": every, "parameters": table.drop(columns="sem")})
        outcome.tables["effective_sizes"] = sizes.drop(columns="sem")
        outcome.shown.update(
            {
                "Estimates over the samples": "parameters",
                "Effective sample size, averaged over periods": "effective_sizes",
            }
        )
        for model, optima in results.optima.items():
            if failed := sum(not found.converged for found in optima):
                outcome.warnings.append(
                    f"{failed} of the {model} model's {len(optima)} searches did not converge. Their best points are "
                    "used. Raise scale.search.polishing."
                )
        heights = [criterion(r.problem, results.method, self.settings) for r in results.rounds]
        pairs = zip(heights, results.optima["quadratic"], strict=True)
        if held := sum(height.held_at_floor(found.x).any() for height, found in pairs):
            outcome.notes.append(
                f"In {held} of {len(heights)} estimations a measurement error of the quadratic model is held at "
                f"{self.settings.search.error_floor:g} of its series' standard deviation (search.error_floor)."
            )
