"""The models and data that the benchmarks use."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import raydsge

ROOT = Path(__file__).parents[2]
US_DATA = ROOT.parent / "shared" / "data" / "us_quarterly.csv"
SHARE = 0.1


@cache
def reference_data() -> pd.DataFrame:
    """The observables of `asymmetric_nk` for 1960Q1-2007Q4, or simulated ones if the US data are absent."""
    if not US_DATA.exists():
        return raydsge.load_data(ROOT / "tests" / "reference" / "asymmetric_nk.csv")
    levels = raydsge.load_data(US_DATA)
    growth = np.log(levels[["GDPC1", "CNP16OV", "COMPNFB", "GDPDEF"]]).diff()
    table = pd.DataFrame(
        {
            "ygr": 100 * (growth["GDPC1"] - growth["CNP16OV"].rolling(8).mean()),
            "wgr": 100 * growth["COMPNFB"],
            "infl": 400 * growth["GDPDEF"],
            "ffr": levels["FEDFUNDS"],
        }
    )
    return table.loc["1960Q1":"2007Q4"]
