"""The Hodrick-Prescott filter of a sample."""

import warnings

from raydsge.numerics.jit import Floats


def hp_cycle(series: Floats, smoothing: float) -> Floats:
    from statsmodels.tsa.filters.hp_filter import hpfilter  # slow to import

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about its sparse matrix's layout
        return hpfilter(series, smoothing)[0]
