"""Dynare's prior families: from a mean and a standard deviation to each one's own parameters."""

import math
from dataclasses import dataclass
from typing import Any

from scipy import optimize, special

from raydsge.modfile.description import Estimated
from raydsge.numerics.jit import inlined

FAMILIES = ("beta", "gamma", "normal", "uniform", "inv_gamma", "inv_gamma2", "weibull")


@dataclass(frozen=True)
class Marginal:
    """The distribution of `location + scale * y`, where y has the family's standard form."""

    family: str
    location: float
    scale: float
    a: float = 0.0
    b: float = 0.0

    def frozen(self) -> Any:
        """The same distribution in SciPy, for quantiles and draws."""
        from scipy import stats  # slow to import

        distribution, shapes = {
            "beta": (stats.beta, (self.a, self.b)),
            "gamma": (stats.gamma, (self.a,)),
            "normal": (stats.norm, ()),
            "uniform": (stats.uniform, ()),
            "inv_gamma": (stats.gengamma, (self.a, -2.0)),
            "inv_gamma2": (stats.invgamma, (self.a,)),
            "weibull": (stats.weibull_min, (self.a,)),
        }[self.family]
        return distribution(*shapes, loc=self.location, scale=self.scale)


@inlined
def log_shape(family: int, y: float, a: float, b: float) -> float:
    """The standard form's log density inside its support, up to a constant. `family` indexes FAMILIES."""
    if family == 0:
        return (a - 1) * math.log(y) + (b - 1) * math.log1p(-y)
    if family == 1:
        return (a - 1) * math.log(y) - y
    if family == 2:
        return -y * y / 2
    if family == 3:
        return 0.0
    if family == 4:
        return -(2 * a + 1) * math.log(y) - 1 / (y * y)
    if family == 5:
        return -(a + 1) * math.log(y) - 1 / y
    return (a - 1) * math.log(y) - y**a


@inlined
def log_shape_slope(family: int, y: float, a: float, b: float) -> float:
    """The derivative of `log_shape` in y."""
    if family == 0:
        return (a - 1) / y - (b - 1) / (1 - y)
    if family == 1:
        return (a - 1) / y - 1
    if family == 2:
        return -y
    if family == 3:
        return 0.0
    if family == 4:
        return (2 / (y * y) - 2 * a - 1) / y
    if family == 5:
        return (1 / y - a - 1) / y
    return (a - 1 - a * y**a) / y


def marginal(line: Estimated) -> Marginal:
    """The prior that a line describes. Raises ValueError, with the reason, if there is none."""
    family, mean, sd = str(line.shape), line.mean, line.sd
    if family == "uniform" and line.third is not None and line.fourth is not None:
        if not -math.inf < line.third < line.fourth < math.inf:
            raise ValueError("a uniform prior needs finite ends, the lower one first")
        return Marginal(family, line.third, line.fourth - line.third)
    if mean is None or sd is None or not math.isfinite(mean) or not sd > 0:
        raise ValueError("a prior needs a mean and a positive standard deviation")
    if math.isinf(sd) and not family.startswith("inv_gamma"):
        raise ValueError("only an inverse gamma prior can have an infinite standard deviation")
    if family == "normal":
        return Marginal(family, mean, sd)
    if family == "uniform":
        return Marginal(family, mean - math.sqrt(3) * sd, 2 * math.sqrt(3) * sd)
    location = line.third or 0.0
    if not -math.inf < location < mean:
        raise ValueError(f"the mean of this prior must exceed its lower end, {location:g}")
    if family == "beta":
        return _beta(mean, sd, location, 1.0 if line.fourth is None else line.fourth)
    return _positive(family, mean - location, sd, location)


def _beta(mean: float, sd: float, low: float, high: float) -> Marginal:
    if not mean < high < math.inf:
        raise ValueError(f"the mean of this beta prior must lie between {low:g} and {high:g}")
    largest = math.sqrt((mean - low) * (high - mean))
    if sd >= largest:
        raise ValueError(f"a beta prior with this mean needs a standard deviation below {largest:.4g}")
    size, share = (largest / sd) ** 2 - 1, (mean - low) / (high - low)
    return Marginal("beta", low, high - low, share * size, (1 - share) * size)


def _positive(family: str, mean: float, sd: float, location: float) -> Marginal:
    precision = (mean / sd) ** 2
    if family == "gamma":
        return Marginal(family, location, mean / precision, precision)
    if family == "inv_gamma2":
        return Marginal(family, location, mean * (1 + precision), 2 + precision)
    if family == "weibull":
        shape = _root(lambda k: special.gammaln(1 + 2 / k) - 2 * special.gammaln(1 + 1 / k) - math.log1p(1 / precision))
        return Marginal(family, location, mean / math.gamma(1 + 1 / shape), shape)
    # Type 1: the inverse square has a gamma distribution with shape 1 + excess, or nu/2.
    share = precision / (1 + precision)
    excess = _root(lambda e: e / special.poch(e + 0.5, 0.5) ** 2 - share) if precision else 0.0
    return Marginal(family, location, mean * float(special.poch(excess + 0.5, 0.5)), 1 + excess)


def _root(function: Any) -> float:
    """The positive root of a monotone function."""
    return math.exp(optimize.brentq(lambda x: function(math.exp(x)), -60, 25, xtol=1e-14))
