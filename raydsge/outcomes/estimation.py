"""Where a study evaluates its model: at the calibration, at a point estimate, or over the posterior."""

import numpy as np

from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.model.bounds import has_priors
from raydsge.numerics.jit import Floats
from raydsge.outcomes.chains import scattered
from raydsge.outcomes.point_estimate import Maximise, point_method
from raydsge.problems.model import estimated_model
from raydsge.problems.observables import read_observables
from raydsge.problems.problem import bind_table
from raydsge.settings.sections import Settings
from raydsge.stages.audit import Audit, Kalman
from raydsge.stages.contract import Outcome, Runner
from raydsge.studies.estimate import Estimate


class Evaluation:
    """By default it is the posterior if the file has priors, else maximum likelihood if it estimates anything."""

    def __init__(self, settings: Settings) -> None:
        self.model = model = estimated_model(settings.model)
        free = [line for line in model.description.estimated if line.name not in settings.model.params]
        sampled = has_priors(model) and settings.sampler.name not in ("ml", "mode")
        self.at = settings.at or ("calibration" if not free else "posterior" if sampled else "mode")
        self.study: Estimate | Maximise | None = None
        if self.at != "calibration":
            self.study = Estimate(settings) if self.at == "posterior" else Maximise(settings)
        if self.study:
            self.table, self.data, self.method = self.study.data, self.study.problem.data, self.study.method
            self.values, settings = self.study.problem.values, self.study.settings
        else:
            self.table, self.method = read_observables(settings, model.observables), point_method(settings)
            _, self.data, self.values = bind_table(model, self.table, settings)
            settings = settings.changed(
                model={"order": self.method.order}, filter={"name": self.method.name, "shards": self.method.shards}
            )
        self.settings = settings.model_copy(update={"at": self.at})
        self.hashes = {"model": model.digest, "data": self.table.digest}
        self._audit = Audit()

    def check(self) -> dict[str, float]:
        if self.study:
            return self.study.check()
        likelihood = Likelihood(self.model, self.data, self.method)
        likelihood.solver.solve(self.values)
        likelihood.check_noise(self.values)
        self._audit_calibration()
        return {}

    def _audit_calibration(self) -> Audit:
        self._audit.start_linear(Kalman(Likelihood(self.model, self.data, Method())), self.values, "the calibration")
        return self._audit

    async def run(self, runner: Runner, count: int) -> tuple[Floats, Outcome]:
        """Rows of whole parameter vectors, `count` of them from a posterior; and the estimation's report."""
        study = self.study
        if study is None:
            return self.values[np.newaxis], self._audit_calibration().add_to(Outcome(notes=list(self.table.notes)))
        if isinstance(study, Maximise):
            found = await study.search(runner)
            return study.problem.complete(found[1][0].x)[np.newaxis], await study.describe(runner, found)
        posterior = await study.sample(runner)
        points = study.problem.target(posterior.method).parameters(scattered(posterior.sample.pooled, count))
        return np.array([study.problem.complete(x) for x in points]), await study.describe(runner, posterior)
