"""`experiment=estimate`: the posterior of any model on any data, or a point estimate."""

from collections.abc import Iterable
from typing import Any

from raydsge.memory import Need
from raydsge.model.bounds import has_priors
from raydsge.outcomes.estimation import estimate
from raydsge.outcomes.finished import recheck_estimation
from raydsge.outcomes.outcome import Outcome
from raydsge.outcomes.stored import StoredCell
from raydsge.problems.inputs import Inputs
from raydsge.settings.cell import Settings
from raydsge.settings.names import split
from raydsge.settings.shared import WithSearch
from raydsge.stages.contract import Runner
from raydsge.stages.estimation import Maximisation, Sampling
from raydsge.stages.memory import cut_chains, estimation_needs
from raydsge.stages.sizes import Place
from raydsge.studies.study import Study


class EstimateSettings(WithSearch):
    def relevant(self) -> dict[str, Any]:
        """A search's settings are no part of a posterior."""
        return split(Settings, self.model_dump())[0] if self.study == Estimate.name else self.model_dump()


class Estimate(Study):
    """It becomes `maximise` for a model without priors, or with `sampler=ml` or `sampler=mode`."""

    name = "estimate"
    estimates = True
    settings: EstimateSettings

    def __init__(self, settings: EstimateSettings, inputs: Inputs) -> None:
        model = inputs.estimated_model(settings)
        lacks_priors = model.description.estimated and not has_priors(model)
        self.estimation: Sampling[EstimateSettings] | Maximisation[EstimateSettings]
        if self.name == Maximise.name or settings.sampler.gives_a_point or lacks_priors:
            self.estimation = Maximisation(settings.changed(study=Maximise.name), inputs)
        else:
            self.estimation = Sampling(settings, inputs)
        self.settings, self.hashes = self.estimation.settings, self.estimation.hashes

    def check(self) -> dict[str, float]:
        return self.estimation.check()

    async def run(self, runner: Runner) -> Outcome:
        return (await estimate(runner, self.estimation))[1]

    def needs(self, place: Place) -> Iterable[Need]:
        return estimation_needs(self.estimation, place)

    def least_needs(self, place: Place) -> Iterable[Need]:
        return cut_chains(self.estimation, self.needs(place))

    def recheck(self, stored: StoredCell) -> str | None:
        return recheck_estimation(self.estimation, stored)


class Maximise(Estimate):
    name = "maximise"
