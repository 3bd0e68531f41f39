"""US data that need no download: the `macrodata` table that statsmodels ships."""

import numpy as np
import pandas as pd


def us_macro() -> pd.DataFrame:
    """The observables of `an_schorfheide`, 1959Q2-2009Q3.

    They are per capita GDP growth in percent a quarter, and CPI inflation and the three-month Treasury
    bill rate in percent a year.
    """
    from statsmodels.datasets import macrodata  # slow to import

    raw = macrodata.load_pandas().data
    table = pd.DataFrame(
        {
            "ygr": 100 * np.log(raw["realgdp"] / raw["pop"]).diff(),
            "infl": 400 * np.log(raw["cpi"]).diff(),
            "ffr": raw["tbilrate"],
        }
    )
    dates = pd.PeriodIndex.from_fields(year=raw["year"].astype(int), quarter=raw["quarter"].astype(int), freq="Q")
    return table.set_axis(dates.rename("date")).iloc[1:]
