"""What each study's size settings ask of the memory, so that the check can refuse them before any work.

A need is the peak of one step, as in `analysis/footprints.py`. Settings that are missing here have small upper
bounds in `settings.py`, or change no array's size.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from raydsge.analysis.decomposition import METHODS
from raydsge.analysis.footprints import FLOAT, PROCESS, FilterBytes, audit, guide, history, path_bytes
from raydsge.errors import TooLarge
from raydsge.filters.kinds import Method
from raydsge.memory import Need, Size, require_countable, require_memory
from raydsge.model.dsge import Dsge
from raydsge.numerics.jit import Floats
from raydsge.outcomes import posterior as describe
from raydsge.outcomes.estimation import Evaluation
from raydsge.outcomes.point_estimate import Maximise
from raydsge.problems.problem import Problem
from raydsge.problems.simulated import sample_size
from raydsge.settings.sections import Settings
from raydsge.stages.contract import Study
from raydsge.stages.jump_chains import BLOCK, kept_draws
from raydsge.stages.point_estimates import objective
from raydsge.stages.qar_chains import QarProblem
from raydsge.studies import forecast, qar
from raydsge.studies.arma.monte_carlo import ArmaMonteCarlo
from raydsge.studies.arma.orders import BAND_DRAWS, ArmaOrders
from raydsge.studies.arma.shocks import ArmaShocks
from raydsge.studies.contest import study as contest
from raydsge.studies.contest.report import MODELS
from raydsge.studies.episodes.study import Episodes
from raydsge.studies.estimate import Estimate
from raydsge.studies.predictive.study import Predictive
from raydsge.studies.solve import Solve

_JOB = 2000  # a job that waits in the driver, with its task and its result
_ROW = 170  # a short row of a table, while it becomes CSV text
_LINE = 8000  # a line in a figure
_ENTRY = 150  # an evaluation in a search's journal

Needs = Iterator[Need]


class Place(NamedTuple):
    """Where the workers run: on a cluster, or on so many of this machine's cores."""

    on_cluster: bool
    cores: int


def check_sizes(study: Study, place: Place) -> None:
    """Raises TooLarge. It is quick, unless a particle filter is large."""
    if not (place.on_cluster or isinstance(study, Solve)):
        require_memory([_actors(study.settings)])
    needs = list(needs_of(study, place))
    try:
        require_memory(needs, place.on_cluster)
    except TooLarge as error:
        if not _can_be_cut(study, needs, place):
            raise
        warnings.warn(f"{error} The chains run all the same, since a lower sampler.draws can cut them.", stacklevel=2)


def _can_be_cut(study: Study, needs: list[Need], place: Place) -> bool:
    """Some ask for a very long chain, stop it, and cut it to what there is. Only its bare draws must then fit."""
    if not isinstance(study, Estimate) or study.settings.sampler.name == "smc":
        return False
    draws = _length(study.settings, "draws", "particle" if not study.method.kind.is_linear else "linear")
    each, short = FLOAT * (len(study.problem.prior.names) + 2), draws._replace(value=min(draws.value, draws.usual))
    bare = Need("the draws", lambda c, d: c * d * each, (_chains(study.settings), draws), on_workers=False)
    cut = [need._replace(sizes=tuple(short if size == draws else size for size in need.sizes)) for need in needs]
    try:
        require_memory([bare, *cut], place.on_cluster)
    except TooLarge:
        return False
    return True


def needs_of(study: object, place: Place) -> Needs:
    match study:
        case Solve():
            yield _solution(study)
        case Estimate():
            yield from _estimate(study, place)
        case Maximise():
            yield from _maximise(study, place)
        case Predictive():
            yield from _predictive(study, place)
        case forecast.Forecasting():
            yield from _forecast(study, place)
        case Episodes():
            yield from _episodes(study, place)
        case contest.Contest():
            yield from _contest(study, place)
        case qar.Qar():
            yield from _qar(study)
        case ArmaOrders():
            yield from _arma(study, 1, 1)
        case ArmaShocks():
            yield from _arma(study, len(study.target.likelihood.processes), len(study.shown))
        case ArmaMonteCarlo():
            yield from _monte_carlo(study)


def _actors(settings: Settings) -> Need:
    """A private Ray starts a process for each CPU, and has at least a CPU for each shard."""
    size = max(_size(settings, 2, "cluster.cpus"), _size(settings, 2, "filter.shards"), key=lambda size: size.value)
    return Need("Ray's processes", lambda count: count * PROCESS, (size,), size.value)


def _size(settings: Settings, usual: int, *names: str) -> Size:
    """The first setting overrides the others. A study may have copied it from one of them, which is then named."""
    found = {}
    for name in names:
        value: object = settings
        for part in name.split("."):
            value = getattr(value, part)
        if isinstance(value, int):
            found[name] = value
    first = next(iter(found.values()), 1)
    return Size(next((name for name in reversed(found) if found[name] == first), names[0]), first, usual)


def _chains(settings: Settings) -> Size:
    return _size(settings, 4, "sampler.chains", "scale.chains")


def _length(settings: Settings, part: str, scale: str, own: bool = True) -> Size:
    """The `draws` or the `burn_in` of a scale's chains, or of the sampler's `own`."""
    names = [f"sampler.{part}", *[f"scale.large.{part}"] * (settings.study == "episodes")] if own else []
    return _size(settings, 20_000, *names, f"scale.{scale}.{part}")


def _jobs(size: Size, each: int = 0) -> Need:
    return Need("the jobs", lambda count: count * (_JOB + each), (size,), on_workers=False)


def _responses(settings: Settings, each: int) -> Need:
    return Need("the impulse responses", lambda periods: periods * each, (_size(settings, 40, "report.periods"),))


def _solution(study: Solve) -> Need:
    model, shocks = study.model, len(study.model.shocks)
    table = shocks * (len(model.variables) * _ROW + FLOAT * len(model.graph.variables))
    return _responses(study.settings, max(table, FLOAT))._replace(on_workers=False)


def _model_responses(study: Estimate | Maximise, draws: int) -> Need:
    model, panels = study.problem.model, len(study.problem.model.shocks) * len(study.shown)
    paths = path_bytes(model, study.method.order) + 2 * FLOAT * len(model.shocks) * len(model.graph.variables)
    bands = panels * max(3 * FLOAT * draws, FLOAT * draws + 2 * _ROW)
    return _responses(study.settings, max(paths, bands) if model.shocks else 0)


class _Filters(NamedTuple):
    """The particle filters of one cell."""

    settings: Settings
    place: Place
    model: Dsge
    values: Floats
    length: Size  # of the sample

    @classmethod
    def on(cls, problem: Problem, settings: Settings, place: Place) -> "_Filters":
        length = sample_size(settings, len(problem.data.values))
        return cls(settings, place, problem.model, problem.values, length)

    def needs(self, method: Method, size: Size, jobs: int, share: Callable[[int], int] = int) -> Needs:
        """Each of so many jobs has a filter, with a `share` of the `size` as its particles."""
        if not method.kind.particles:
            return
        held = FilterBytes.of(self.model, self.values, method, self.length.value)
        most = min(jobs, self.settings.cluster.max_actors, self.place.cores // method.shards)
        count = 1 if self.place.on_cluster else max(most, 1)
        purpose = "the particle filter" if count == 1 else f"{count} particle filters at once (cluster.cpus)"
        yield Need(purpose, lambda value: count * held.particle * share(value), (size,), count * method.shards)
        yield guide(held.period, self.length)

    def estimating(self, method: Method, jobs: int) -> Needs:
        """The report measures the filter's noise on one worker, which then holds every shard."""
        settings = self.settings
        names = ["filter.particles", *["scale.bootstrap_particles"] * (method.name == "bootstrap")]
        size = _size(settings, 10_000, *names)._replace(value=method.particles)
        yield from self.needs(method, size, jobs)
        if method.shards > 1 and settings.study != "contest":
            yield from self.needs(replace(method, shards=1), size, 1)


def _forecast_particles(settings: Settings) -> Size:
    return _size(settings, 40_000, "forecast.particles", "scale.forecast_particles")


def _estimate(study: Estimate, place: Place) -> Needs:
    settings, method, count = study.settings, study.method, len(study.problem.prior.names)
    sampler, chains, auto = settings.sampler, _chains(settings), settings.filter.particles == "auto"
    tempered, scale = sampler.name == "smc", "particle" if not method.kind.is_linear else "linear"
    draws = _size(settings, 1000, "sampler.draws", "scale.smc_draws") if tempered else _length(settings, "draws", scale)
    yield from _kept(chains, draws, count, 3 * count + 20 if tempered else 2 * count + 6)
    require_countable([] if tempered else [_length(settings, "burn_in", scale)])
    earlier = ["linear"] * (not method.kind.is_linear and (auto or not tempered))
    if auto or (not method.kind.is_linear and sampler.accelerate and not tempered):
        earlier.append("approximate")
        yield _jobs(_size(settings, 6, "scale.starts"), FLOAT * count**2)
    for name in earlier:
        yield next(_kept(chains, _length(settings, "draws", name, own=False), count, 2 * count + 3))
        require_countable([_length(settings, "burn_in", name, own=False)])
    jobs = chains.value * (-(-draws.value // 25) if tempered else 1)
    filters = _Filters.on(study.problem, settings, place)
    yield from filters.estimating(method, jobs)
    yield audit(study.problem.model, filters.length)
    yield _model_responses(study, min(describe.RESPONSE_DRAWS, chains.value * draws.value))


def _kept(chains: Size, draws: Size, count: int, held: int) -> Needs:
    """The driver has `held` numbers for each draw. The report has its own copies, and a trace for each chain."""
    sizes = chains, draws
    yield Need("the draws", lambda c, d: c * (d * FLOAT * held + _JOB), sizes, on_workers=False)
    yield Need("the report on the draws", lambda c, d: c * (d * FLOAT * (4 * count + 12) + count * _LINE), sizes)


def _search(settings: Settings, count: int, samples: Size | None = None) -> Needs:
    """For `count` parameters. Polishing ends when it converges, whatever it is allowed."""
    starts, each = _size(settings, 4, "scale.search.starts"), _JOB + FLOAT * count**2
    sizes = (starts, samples) if samples else (starts,)
    yield Need("the searches", lambda a, b=1: a * b * each, sizes, on_workers=False)
    yield Need("a search", lambda steps: steps * count * _ENTRY, (_size(settings, 300, "scale.search.annealing"),))
    require_countable([_size(settings, 200, "scale.search.polishing")])


def _maximise(study: Maximise, place: Place) -> Needs:
    settings, filters = study.settings, _Filters.on(study.problem, study.settings, place)
    yield from _search(settings, len(study.problem.prior.names))
    yield from filters.estimating(study.method, 1)
    if objective(study.problem, study.method, settings).laplace:
        yield from filters.needs(Method("guided", study.method.order, 1), Size("filter.particles", 1, 1), 1)
    yield audit(study.problem.model, filters.length)
    yield _model_responses(study, 1)


def _qar_chains(settings: Settings, problem: QarProblem, own: bool) -> Needs:
    count, burn_in = len(problem.form.names), _length(settings, "burn_in", "qar", own)
    yield from _kept(_chains(settings), _length(settings, "draws", "qar", own), count, 2 * count + 6)
    yield Need("the QAR's burn-in", lambda steps: steps * FLOAT * count, (burn_in,))


def _qar(study: qar.Qar) -> Needs:
    settings = study.settings
    draws = min(qar.BAND_DRAWS, study.recipe.chains * study.recipe.length.draws)
    yield from _qar_chains(settings, study.problem, own=True)
    yield _responses(settings, 4 * max(3 * FLOAT * draws, _ROW))
    yield Need(
        "the QAR's paths", lambda periods: periods * 4 * FLOAT * draws, (sample_size(settings, len(study.problem.y)),)
    )


def _predictive(study: Predictive, place: Place) -> Needs:
    settings, test = study.settings, study.test
    yield from _estimate(study.estimation, place)
    yield from _qar_chains(settings, test.series[0], own=False)
    draws, each = _size(settings, 500, "predictive.draws", "scale.predictive_draws"), len(test.index)
    held = FLOAT * (2 * len(test.problem.prior.names) + each)
    yield Need("the predictive draws", lambda count: count * held, (draws,), on_workers=False)
    yield Need("the predictive check", lambda count: count * each * _ROW, (draws,))


def _arma(study: ArmaOrders | ArmaShocks, processes: int, variables: int) -> Needs:
    """A long chain is thinned, so only the number of chains is unbounded."""
    settings, moves = study.settings, study.target.moves
    scale = "arma_series" if isinstance(study, ArmaOrders) else "arma_model"
    require_countable(_length(settings, part, scale) for part in ("draws", "burn_in"))
    chains, kept = _chains(settings), kept_draws(study.length.draws)
    each = kept * FLOAT * (2 * processes * max(moves.high_p, moves.high_q, 1) + 3 * processes + 2)
    yield Need("the draws", lambda count: count * (2 * each + _JOB), (chains,), on_workers=False)
    yield Need("the report on the draws", lambda count: count * (3 * each + 4 * _LINE), (chains,))
    draws = min(BAND_DRAWS, chains.value * kept)
    yield _responses(settings, 2 * processes * variables * max(2 * FLOAT * draws, _ROW))


def _monte_carlo(study: ArmaMonteCarlo) -> Needs:
    settings = study.settings
    yield from _arma(study.source, 1, 1)
    yield _jobs(_size(settings, 100, "scale.arma_replications"))
    draws, burn_in = (_length(settings, part, "arma_replication", own=False) for part in ("draws", "burn_in"))
    yield Need("a replication's orders", lambda count: count // BLOCK * 200, (draws._replace(usual=150_000),))
    require_countable([burn_in])


def _source(source: Evaluation, place: Place) -> Needs:
    """Over a posterior, each draw is a whole parameter vector."""
    yield from needs_of(source.study, place)
    if source.at == "posterior":
        each = 2 * FLOAT * len(source.values) + 100
        yield Need("the posterior draws", lambda count: count * each, (_draws(source),), on_workers=False)


def _draws(source: Evaluation) -> Size:
    size = _size(source.settings, 1000, "scale.posterior_draws")
    return size if source.at == "posterior" else size._replace(value=1)


def _forecast(study: forecast.Forecasting, place: Place) -> Needs:
    source, settings, shown = study.source, study.settings, len(study.shown)
    yield from _source(source, place)
    length = sample_size(settings, len(source.data.values))
    filters = _Filters(settings, place, source.model, source.values, length)
    yield audit(source.model, length) if study.method.kind.particles else history(source.model, 0, length)
    jobs = -(-study.count // forecast.PER_JOB)
    yield from filters.needs(
        study.method, _forecast_particles(settings), jobs, lambda all_: forecast.particles_of_each(all_, study.count)
    )

    def fans(draws: int, horizon: int) -> int:
        return FLOAT * horizon * shown * (4 * max(draws, forecast.PATHS) + draws * (2 * shown + 7))

    yield Need("the forecasts", fans, (_draws(source), _size(settings, 16, "forecast.horizon")))


def _episodes(study: Episodes, place: Place) -> Needs:
    source, plan = study.source, study.plan
    yield from _source(source, place)
    cells = len(plan.variables) * len(plan.groups.labels)
    length = sample_size(study.settings, len(source.data.values))
    rows = (len(METHODS) * sum(map(len, plan.episodes.values())) + 2 * length.value) * cells
    yield history(source.model, len(plan.variables), length)
    yield Need("the decompositions", lambda periods: rows * _ROW * periods // length.value, (length,))
    shares = (len(plan.horizons) + 1) * len(plan.variables) * (len(plan.groups.labels) - 1)
    yield Need("the variance shares", lambda draws: draws * 2 * FLOAT * shares, (_draws(source),))
    horizon, each = max(plan.horizons, default=1), 3 * FLOAT * len(plan.variables) * len(source.model.shocks)
    yield Need("the variance shares", lambda longest: longest * each, (Size("episodes.horizons", horizon, 40),))


def _contest(study: contest.Contest, place: Place) -> Needs:
    settings, model, method = study.settings, study.model, study.method
    observed, horizon = len(model.observed), _size(settings, 16, "forecast.horizon")
    samples = _size(settings, 5, "contest.samples", "scale.contest_samples")
    jobs = len(study.rounds) or samples.value
    if study.rounds:
        origins = sum(len(round_.origins) for round_ in study.rounds)
        each = origins * len(MODELS) * observed * (FLOAT * (2 * observed + 4) + 2 * _ROW)
        yield Need("the forecast errors", lambda steps: steps * each, (horizon,))
    else:
        periods, later = _size(settings, 80, "contest.periods"), _size(settings, 20, "contest.continuations")
        path = FLOAT * (len(model.graph.variables) if settings.contest.dgp == "model" else observed)

        def simulated(count: int, length: int, continuations: int, steps: int) -> int:
            kept = _JOB + length * (FLOAT * observed + 60) + continuations * steps * FLOAT * observed
            return count * kept + 2 * path * (length + continuations * steps)

        def errors(count: int, continuations: int, steps: int) -> int:
            each = continuations * FLOAT * (2 * observed + 4) + 2 * _ROW
            return count * steps * len(MODELS) * observed * each

        sizes = samples, periods, later, horizon
        yield Need("the simulated samples", simulated, sizes, on_workers=False)
        yield Need("the forecast errors", errors, (samples, later, horizon))
    paths = 4 * FLOAT * contest.PATHS * observed
    yield Need("the forecasts", lambda steps: steps * paths, (horizon,))
    yield from _search(settings, len(model.description.estimated), None if study.rounds else samples)
    length = _size(settings, 80, "contest.periods")
    filters = _Filters(settings, place, model, study.values, length)
    yield audit(model, length)
    if (settings.search.using or method.name) in ("particles", "bootstrap"):
        yield from filters.estimating(method, jobs)
    particles = _forecast_particles(settings)
    large = replace(method, particles=max(particles.value, method.shards))
    yield from filters.needs(large, particles, jobs)
    trial = _size(settings, 10_000, "scale.bootstrap_particles")
    yield from filters.needs(Method("bootstrap", 2, trial.value), trial, 1)
