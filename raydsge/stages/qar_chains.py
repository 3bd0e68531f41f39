"""Fitting a QAR to one series: its sample and prior, the stages of its chains, and a short fit for simulated data."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from raydsge.analysis.footprints import FLOAT
from raydsge.data.selection import select_window, unbroken_series
from raydsge.errors import UserError
from raydsge.memory import Need
from raydsge.numerics.digest import digest
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.problems.observables import Observables
from raydsge.samplers.evidence import Evidence, bridge
from raydsge.samplers.mixture import log_mixtures
from raydsge.samplers.qar_gibbs import sweep
from raydsge.samplers.qar_walk import Walker, fit_jumps, temper, tune, walk
from raydsge.settings.scale import ChainLength
from raydsge.settings.shared import QarSettings, WithQar
from raydsge.stages import sizes
from raydsge.stages.contract import Record, Runner, Stage
from raydsge.stages.jobs import Address, BlockJob, Rows
from raydsge.stages.sizes import Needs, chain_count, chain_length
from raydsge.timeseries.qar import Form
from raydsge.timeseries.qar_posterior import QarPosterior, elicit, evaluate_all, natural_unit

_SHORTEST_PRESAMPLE = 12
_SPARE_PERIODS = 12  # beyond two for each parameter
_BLOCK = 5000  # draws
_PILOT = 4 * _BLOCK
_MOST_THINNING = 50
_SEARCH = (1024, 8)  # particles, and moves in each round
_FRESH = 20_000  # draws for the evidence
#: A fit to a simulated sample: particles, moves, burn-in and draws.
SHORT = (128, 3, 500, 2500)


@dataclass(frozen=True, eq=False)
class QarProblem:
    name: str
    form: Form
    y: Floats
    periods: tuple[str, ...]
    presample: Floats  # empty if the prior is centred on the sample itself
    unit: float

    def posterior_of(self, values: Floats) -> QarPosterior:
        """For a pre-sample and a sample of the same lengths as the data's, end to end."""
        y = values[len(self.presample) :].copy()
        return QarPosterior(self.form, elicit(self.form, values[: len(self.presample) or None], self.unit), y)

    @cached_property
    def posterior(self) -> QarPosterior:
        return self.posterior_of(np.concatenate([self.presample, self.y]))

    @property
    def key(self) -> str:
        return digest([self.form, self.y, self.presample, self.unit])

    @property
    def note(self) -> str:
        prior = self.posterior.prior
        basis = f"the {len(self.presample)} periods before {self.periods[0]}"
        if not len(self.presample):
            basis = "the sample itself, as there is no pre-sample"
        unit = (
            "" if self.unit == 1 else f" Its spreads are in units of {self.unit:g}, where 1 suits percent (qar.unit)."
        )
        return (
            f"The QAR's prior for {self.name} is centred on {basis}: mean {prior.means[0]:.3g}, first coefficient "
            f"{prior.means[1]:.3g}, residual standard deviation {prior.scale:.3g}.{unit}"
        )


def pose_qar(data: Observables, name: str, settings: QarSettings) -> QarProblem:
    form = Form.of(settings.p, settings.q, settings.form == "standardised")
    y, periods = unbroken_series(data.sample, name, data.name, "A QAR")
    least = form.lags + 2 * len(form.names) + _SPARE_PERIODS - 1
    if len(y) < least:
        raise UserError(
            f"{data.name}: '{name}' is too short, with {len(y)} values in the sample. A QAR({form.p},{form.q}) needs "
            f"{least}. Widen data.window, or lower the orders."
        )
    earlier = data.earlier if periods[0] == str(data.sample.index[0]) else data.earlier.iloc[:0]
    if settings.prior_from is not None and len(earlier):
        first = select_window(
            data.sample.combine_first(earlier), f"{settings.prior_from}:", data.name, "qar.prior_from"
        )
        earlier = earlier.loc[first.index[0] :]
    presample = earlier[name].to_numpy(dtype=float)
    presample = presample[np.flatnonzero(np.isnan(presample)).max(initial=-1) + 1 :]
    if len(presample) < max(_SHORTEST_PRESAMPLE, 3 * form.p) or np.ptp(presample) == 0:
        if settings.prior_from is not None:
            warnings.warn(f"'{name}' has no usable pre-sample from qar.prior_from={settings.prior_from}.", stacklevel=2)
        presample = presample[:0]
    return QarProblem(name, form, y, periods, presample, settings.unit or natural_unit(y))


class Chains(NamedTuple):
    """Indexed by chain, then by draw."""

    points: Floats
    logs: Floats  # the log prior and log-likelihood
    accepted: Floats
    thin: int  # iterations for each draw

    def evidence(self, posterior: QarPosterior, seed: int) -> Evidence:
        """The first half of each chain fits the bridge sampler's mixture."""
        rng, (chains, draws, size) = stream(seed, "qar evidence"), self.points.shape
        mixture = fit_jumps(posterior, self.points[:, : draws // 2].reshape(-1, size), rng)
        kept = slice(draws // 2, None, math.ceil(draws / _FRESH))
        fresh, fitted = mixture.draw(_FRESH, rng), log_mixtures(mixture, self.points[:, kept].reshape(-1, size).copy())
        ratios = evaluate_all(posterior, fresh).sum(axis=1) - log_mixtures(mixture, fresh)
        return bridge(self.logs[:, kept].sum(axis=2) - fitted.reshape(chains, -1), ratios)


class Recipe(NamedTuple):
    length: ChainLength
    chains: int
    gibbs: bool
    jumps: bool
    seed: int


def qar_recipe(settings: WithQar) -> Recipe:
    return Recipe(
        settings.scale.qar, settings.sampler.chains, settings.qar.gibbs, settings.sampler.accelerate, settings.seed
    )


def qar_needs(settings: WithQar, problem: QarProblem, own: bool) -> Needs:
    """The memory of its chains, which have the sampler's `own` length or else the scale's."""
    count, burn_in = len(problem.form.names), chain_length(settings, "burn_in", "qar", own)
    yield from sizes.kept(chain_count(settings), chain_length(settings, "draws", "qar", own), count, 2 * count + 6)
    yield Need("the QAR's burn-in", lambda steps: steps * FLOAT * count, (burn_in,))


async def fit_qar(runner: Runner, name: str, posterior: QarPosterior, key: str, recipe: Recipe) -> Chains:
    """Each chain searches and adapts alone. A pilot then fits the jumps to what all found, and sets the thinning."""
    length, chains, gibbs, jumps, seed = recipe
    inputs = {"series": key, "form": posterior.form, "burn_in": length.burn_in, "jumps": jumps, "seed": seed}
    searches = [partial(_search, posterior, length.burn_in, jumps, (seed, "qar search", i)) for i in range(chains)]
    search = Stage(f"{name} search", inputs, [BlockJob(function, 1) for function in searches])
    found = [result.state for result in await runner.run(search)]

    async def sample(stage: str, points: Floats, draws: int, thin: int) -> Chains:
        mixture = fit_jumps(posterior, points, stream(seed, "qar jumps"))
        walkers = [Walker(state["position"], state["root"], mixture, state["jump_every"]) for state in found]
        blocks = [partial(_block, posterior, w, gibbs, thin, (seed, stage, i)) for i, w in enumerate(walkers)]
        jobs = [BlockJob(block, math.ceil(draws / (_BLOCK // thin))) for block in blocks]
        inputs = {"search": search.key, "chains": chains, "gibbs": gibbs, "thin": thin}
        results = await runner.run(Stage(f"{name} {stage}", inputs, jobs))
        columns = (np.stack([result.rows(column)[:draws] for result in results]) for column in Chains._fields[:3])
        return Chains(next(columns), next(columns), next(columns), thin)

    points, thin = np.concatenate([state["seen"] for state in found]), 1
    if jumps and length.burn_in >= _BLOCK:
        pilot = (await sample("pilot", points, _PILOT, 1)).points
        points, thin = np.vstack([points, *pilot[:, ::10]]), _thinning(pilot)
    return await sample("chains", points, length.draws, thin)


def _thinning(pilot: Floats) -> int:
    """A rate near its lower bound can have a mode on a thin curved sheet, which any chain crosses slowly."""
    means = pilot.reshape(-1, _BLOCK // 2, pilot.shape[2]).mean(axis=1)
    slowness = float(np.max(_BLOCK // 2 * means.var(axis=0) / (pilot.var(axis=(0, 1)) + 1e-300)))
    return 1 if slowness < 100 else min(round(slowness / 10), _MOST_THINNING)


def short_fit(posterior: QarPosterior, rng: np.random.Generator) -> Floats:
    """Draws of the parameters, enough for their mean or median."""
    particles, moves, burn_in, draws = SHORT
    walker, _ = tune(posterior, temper(posterior, particles, moves, rng), burn_in, True, rng)
    return posterior.form.parameters(walk(posterior, walker, draws, rng)[0])


def _search(posterior: QarPosterior, burn_in: int, jumps: bool, address: Address, *_: object) -> tuple[Record, Rows]:
    rng = stream(*address)
    walker, seen = tune(posterior, temper(posterior, *_SEARCH, rng), burn_in, jumps, rng)
    return {"position": walker.position, "root": walker.root, "jump_every": walker.jump_every, "seen": seen}, {}


def _block(
    posterior: QarPosterior, walker: Walker, gibbs: bool, thin: int, address: Address, state: Record, number: int
) -> tuple[Record, Rows]:
    move, rng = sweep if gibbs else walk, stream(*address, number)
    points, logs, accepted = move(posterior, walker._replace(**state), _BLOCK // thin * thin, rng)
    kept = slice(thin - 1, None, thin)
    rows = {
        "points": points[kept].copy(),
        "logs": logs[kept].copy(),
        "accepted": accepted.reshape(-1, thin).mean(axis=1),
    }
    return {"position": points[-1]}, rows
