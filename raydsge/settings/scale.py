"""The sizes of the work, at each of three scales: a check that everything runs, usable results, and the papers' own."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from raydsge.settings.sections import Section


class _Sizes(NamedTuple):
    smoke: Any
    standard: Any
    paper: Any


SCALES = _Sizes._fields


def by_scale(*, smoke: object, standard: object, paper: object) -> Any:
    """The default of a field of `Scale`."""
    return _Sizes(smoke, standard, paper)


class ChainLength(Section):
    draws: Annotated[int, Field(ge=4)]
    burn_in: NonNegativeInt


def chains_by_scale(**lengths: tuple[int, int]) -> Any:
    """The same for a ChainLength, from the kept draws and the burn-in."""
    return by_scale(**{scale: {"draws": draws, "burn_in": burn_in} for scale, (draws, burn_in) in lengths.items()})


class Scale(Section):
    name: str = "standard"
    #: The scale that gives every size which is not set. The sizes themselves identify a cell, so this is never stored.
    like: Literal["smoke", "standard", "paper"] = Field(default="standard", exclude=True)
    chains: PositiveInt = by_scale(smoke=2, standard=2, paper=4)
    linear: ChainLength = chains_by_scale(smoke=(500, 500), standard=(20_000, 10_000), paper=(100_000, 50_000))
    approximate: ChainLength = chains_by_scale(smoke=(100, 100), standard=(4000, 4000), paper=(10_000, 10_000))
    particle: ChainLength = chains_by_scale(smoke=(200, 50), standard=(15_000, 2000), paper=(100_000, 20_000))
    smc_draws: PositiveInt = by_scale(smoke=50, standard=1000, paper=4000)
    starts: PositiveInt = by_scale(smoke=1, standard=6, paper=12)
    bootstrap_particles: PositiveInt = by_scale(smoke=500, standard=10_000, paper=80_000)

    @model_validator(mode="before")
    @classmethod
    def _filled(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        like = given["like"] if given.get("like") in SCALES else "standard"
        defaults = {name: field.default for name, field in cls.model_fields.items()}
        return merged({name: getattr(s, like) for name, s in defaults.items() if isinstance(s, _Sizes)}, given)


def merged(below: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
    """Two nested mappings as one."""
    both = {name for name, value in above.items() if all(isinstance(v, Mapping) for v in (value, below.get(name)))}
    return {**below, **above, **{name: merged(below[name], above[name]) for name in both}}
