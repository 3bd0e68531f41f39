"""What each filter is and what it needs. Other code asks these questions, and never for a filter's name."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from raydsge.errors import UserError, require_count, require_order, suggest


class Particles(NamedTuple):
    """How many a filter takes."""

    usual: int
    resample_below: float  # an effective share
    fewest: int  # that a pilot run tries
    most: int
    overhead: int  # the cost of the rest of a draw, in particles


@dataclass(frozen=True)
class FilterKind:
    orders: tuple[int, ...]  # of the solutions that it takes, with its default first
    starts: tuple[int, ...]  # the values of lik_init that it takes
    is_linear: bool = False  # It is the exact likelihood of the first-order solution, with which every search begins.
    is_noisy: bool = False  # Its value is an unbiased estimate, and differs from seed to seed.
    is_guided: bool = False  # It steers its particles by a Laplace approximation, which can also stand in for it.
    is_local: bool = False  # Each particle fits its own shocks to the period's data.
    needs_errors: bool = False  # It needs a measurement error on every observable.
    particles: Particles | None = None

    @property
    def follows_guide(self) -> bool:
        """Whether every particle does, so that it is wrong wherever the guide is."""
        return self.is_guided and not self.is_local


#: The first that suits an order is its default, and stands in until `filter=auto` has chosen.
FILTERS = {
    "kalman": FilterKind(orders=(1,), starts=(1, 2, 3), is_linear=True),
    "guided": FilterKind(
        orders=(2, 1),
        starts=(1, 3),
        is_noisy=True,
        is_guided=True,
        needs_errors=True,
        particles=Particles(usual=128, resample_below=0.75, fewest=16, most=4096, overhead=400),
    ),
    "robust": FilterKind(
        orders=(2, 1),
        starts=(1, 3),
        is_noisy=True,
        is_guided=True,
        is_local=True,
        needs_errors=True,
        particles=Particles(usual=512, resample_below=1.0, fewest=64, most=16_384, overhead=200),
    ),
    "local": FilterKind(
        orders=(2, 1),
        starts=(1, 3),
        is_noisy=True,
        is_local=True,
        needs_errors=True,
        particles=Particles(usual=2048, resample_below=1.0, fewest=64, most=16_384, overhead=10),
    ),
    "bootstrap": FilterKind(
        orders=(2, 1),
        starts=(1, 3),
        is_noisy=True,
        needs_errors=True,
        particles=Particles(usual=10_000, resample_below=1.0, fewest=512, most=131_072, overhead=1000),
    ),
}


def filter_for(order: int) -> str:
    require_order(order)
    return next(name for name, kind in FILTERS.items() if order in kind.orders)


@dataclass(frozen=True)
class Method:
    """How to evaluate a likelihood. Stage keys hash these fields. The default is the Kalman filter."""

    name: str = "kalman"
    order: int = 1
    particles: int = 0
    resample_below: float = 1.0  # an effective share
    shards: int = 1

    def __post_init__(self) -> None:
        kind = _kind(self.name)
        require_order(self.order)
        if self.order not in kind.orders:
            raise UserError(
                f"The {self.name.title()} filter needs order {kind.orders[0]}. For order {self.order}, leave out the "
                f"filter or choose another, such as {filter_for(self.order)}."
            )
        if kind.particles:
            require_count("particles", self.particles)
            require_count("shards", self.shards)
            if self.particles < self.shards:
                raise UserError(f"{self.particles} particles cannot fill {self.shards} shards. Use fewer shards.")
        if not 0 <= self.resample_below <= 1:
            raise UserError(f"resample_below is a share between 0 and 1, not {self.resample_below!r}.")

    @classmethod
    def of(
        cls, name: str, order: int | None, particles: int | None, resample_below: float | None = None, shards: int = 1
    ) -> "Method":
        """The method with the filter's own defaults for whatever is None."""
        kind = _kind(name)
        default = cls(name, kind.orders[0], *(kind.particles or ())[:2])
        given: dict[str, Any] = {"order": order}
        if kind.particles:
            given.update(particles=particles, resample_below=resample_below, shards=shards)
        elif shards != 1:
            raise UserError("Only a particle filter has shards. Choose one, or order 2.")
        return replace(default, **{key: value for key, value in given.items() if value is not None})

    @classmethod
    def laplace(cls, order: int) -> "Method":
        """For a likelihood that is asked only for its Laplace approximation."""
        return cls.of("guided", order, 1)

    @property
    def kind(self) -> FilterKind:
        return FILTERS[self.name]


def _kind(name: str) -> FilterKind:
    if name not in FILTERS:
        raise UserError(f"There is no filter '{name}'. {suggest(str(name), FILTERS)}")
    return FILTERS[name]
