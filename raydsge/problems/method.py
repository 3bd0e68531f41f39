"""From a cell's settings to its order, its filter and its particles."""

from dataclasses import replace

from raydsge.errors import UserError
from raydsge.filters.kinds import FILTERS, Method, filter_for
from raydsge.model.bounds import has_priors
from raydsge.model.dsge import Dsge
from raydsge.settings.cell import Settings

_UNTIL_PILOT = 128  # particles
_AT_A_POINT = 2000  # particles, where no pilot run chooses them


def order_of(settings: Settings, default: int = 1) -> int:
    """The order at which a cell approximates its model. A filter that is named implies its own."""
    kind = FILTERS.get(settings.filter.name)
    return settings.model.order or (kind.orders[0] if kind else default)


def choose_method(settings: Settings) -> tuple[Method, int | str | None]:
    """The method, and the setting of its particles. With "auto", a pilot run replaces the method's count.

    Under filter=auto a particle filter only stands in until trials have chosen one.
    """
    name, order, shards = settings.filter.name, settings.model.order, settings.filter.shards
    if name == "auto":
        name = filter_for(order or 1)
        # In a sweep over the order, the settings of the particle filter do not concern the linear cells.
        shards = 1 if order and not FILTERS[name].particles else shards
    if order and name in FILTERS and order not in FILTERS[name].orders:
        raise UserError(
            f"filter={name} needs model.order={FILTERS[name].orders[0]}. For order {order}, leave out the filter or "
            "choose another."
        )
    method = Method.of(name, order, max(_UNTIL_PILOT, shards), settings.filter.resample_below, shards)
    if not method.kind.particles:
        return method, None
    particles = settings.filter.particles or (
        "auto" if method.kind.is_guided or method.kind.is_local else settings.scale.bootstrap_particles
    )
    return replace(method, particles=particles) if isinstance(particles, int) else method, particles


def recorded_name(settings: Settings, method: Method) -> str:
    """The filter's name in a cell's settings. It stays "auto" where the run itself chooses."""
    return "auto" if settings.filter.name == "auto" and method.kind.is_noisy else method.name


def point_method(settings: Settings) -> Method:
    method, particles = choose_method(settings)
    return replace(method, particles=max(_AT_A_POINT, method.shards)) if particles == "auto" else method


def point_settings(settings: Settings, method: Method) -> dict[str, object]:
    """The filter's settings in a cell with point estimates. Under filter=auto, trials may set the particles too."""
    name = recorded_name(settings, method)
    particles = (settings.filter.particles or "auto") if name == "auto" else method.particles or None
    return {"name": name, "particles": particles, "shards": method.shards}


def uses_prior(model: Dsge, settings: Settings) -> bool:
    """Whether the point estimate is the posterior mode."""
    name = settings.sampler.name
    return name == "mode" or (name != "ml" and has_priors(model))
