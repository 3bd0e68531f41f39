"""The parts from which a study says what its size settings ask of the memory, so that they are refused before any work.

A need is the peak of one step, as in `analysis/footprints.py`. A setting that enters none has a small upper bound, or
changes no array's size.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from raydsge.analysis.footprints import FLOAT, FilterBytes, guide
from raydsge.filters.kinds import Method
from raydsge.memory import Need, Size
from raydsge.model.dsge import Dsge
from raydsge.numerics.jit import Floats
from raydsge.settings.cell import Settings

JOB = 2000  # a job that waits in the driver, with its task and its result
ROW = 170  # a short row of a table, while it becomes CSV text
LINE = 8000  # a line in a figure
_CHILDREN = 4  # that each particle of a local filter tries, so the scale gives it fewer particles

Needs = Iterator[Need]


class Place(NamedTuple):
    """Where the workers run: on a cluster, or on so many of this machine's cores."""

    on_cluster: bool
    cores: int


def size_of(settings: Settings, usual: int, *names: str) -> Size:
    """The first setting overrides the others. A study may have copied it from one of them, which is then named."""
    found = {name: value for name in names if isinstance(value := settings.find(name), int)}
    first = next(iter(found.values()), 1)
    return Size(next((name for name in reversed(found) if found[name] == first), names[0]), first, usual)


def chain_count(settings: Settings) -> Size:
    return size_of(settings, 4, "sampler.chains", "scale.chains")


def chain_length(settings: Settings, part: str, scale: str, own: bool = True) -> Size:
    """The `draws` or the `burn_in` of a scale's chains, or of the sampler's `own`."""
    names = [f"sampler.{part}", f"scale.large.{part}"] if own else []
    return size_of(settings, 20_000, *names, f"scale.{scale}.{part}")


def forecast_particles(settings: Settings) -> Size:
    return size_of(settings, 40_000, "forecast.particles", "scale.forecast_particles")


def forecasting_method(method: Method, settings: Settings, draws: int = 1) -> Method:
    """The filter that gives the last states at each of so many draws. It has at least what filter=auto chose."""
    if not method.kind.particles:
        return method
    least = max(method.shards, method.particles * (settings.filter.name == "auto" and not method.kind.follows_guide))
    return replace(method, particles=max(_each(method, settings, draws, forecast_particles(settings).value), least))


def _each(method: Method, settings: Settings, draws: int, particles: int) -> int:
    """Over a posterior, the draws share the work of one large filter, and each is too small to shard."""
    if method.kind.is_local and not settings.find("forecast.particles"):
        particles //= _CHILDREN
    return max(particles * 20 // draws, 500) if draws > 20 else particles


def jobs(size: Size, each: int = 0) -> Need:
    return Need("the jobs", lambda count: count * (JOB + each), (size,), on_workers=False)


def responses(settings: Settings, each: int) -> Need:
    return Need("the impulse responses", lambda periods: periods * each, (size_of(settings, 40, "report.periods"),))


def kept(chains: Size, draws: Size, count: int, held: int) -> Needs:
    """The driver has `held` numbers for each draw. The report has its own copies, and a trace for each chain."""
    sizes = chains, draws
    yield Need("the draws", lambda c, d: c * (d * FLOAT * held + JOB), sizes, on_workers=False)
    yield Need("the report on the draws", lambda c, d: c * (d * FLOAT * (4 * count + 12) + count * LINE), sizes)


class Filters(NamedTuple):
    """The particle filters of one cell."""

    settings: Settings
    place: Place
    model: Dsge
    values: Floats
    length: Size  # of the sample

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

    def forecasting(self, method: Method, jobs: int, draws: int = 1) -> Needs:
        """Under filter=auto, any filter that it may choose must fit."""
        names = ("guided", "robust", "bootstrap") if self.settings.filter.name == "auto" else (method.name,)
        for each in (replace(method, name=name) for name in names):
            sized, share = forecasting_method(each, self.settings, draws), partial(_each, each, self.settings, draws)
            yield from self.needs(sized, forecast_particles(self.settings), jobs, share)

    def estimating(self, method: Method, jobs: int, measures_noise: bool = True) -> Needs:
        """The report measures the filter's noise on one worker, which then holds every shard."""
        names = ["filter.particles", *["scale.bootstrap_particles"] * (not method.kind.is_guided)]
        size = size_of(self.settings, 10_000, *names)._replace(value=method.particles)
        yield from self.needs(method, size, jobs)
        if self.settings.filter.name == "auto" and method.kind.particles:  # the largest that it may choose
            yield from self.needs(replace(method, name="robust"), size, jobs)
        if method.shards > 1 and measures_noise:
            yield from self.needs(replace(method, shards=1), size, 1)
