"""MATLAB data files whose vectors differ in length."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from raydsge import UserError, load_data
from raydsge.data.lengths import of_one_length
from raydsge.data.selection import select_columns

SERIES = {"gdp": [1.0, 2, 4, 7], "y": [1.0, 2, np.nan], "cpi": [5.0, 6, 7, 8], "long": [1.0, 2, 3, 4, 5, np.inf]}


@pytest.fixture(params=[".m", ".mat"])
def table(request, tmp_path):
    file = tmp_path / f"data{request.param}"
    if request.param == ".mat":
        savemat(file, SERIES)
    else:
        file.write_text("".join(f"{name} = {values};\n" for name, values in SERIES.items()))
    with pytest.warns(UserWarning, match="y, long is not 4 long"):
        return load_data(file)


@pytest.mark.parametrize("names", [["y"], ["gdp", "cpi"]])
def test_series_of_one_length_are_observed_whole_and_no_longer(table, names):
    values, _ = select_columns(table, names, "data")
    np.testing.assert_array_equal(values.T, [SERIES[name] for name in names])


@pytest.mark.parametrize("rows", [slice(1, None), slice(None, 2), slice(1, 2)])
def test_rows_that_the_user_chooses_stay_chosen(table, rows):
    np.testing.assert_array_equal(select_columns(table.iloc[rows], ["y"], "data")[0][:, 0], SERIES["y"][rows])


def test_series_of_different_lengths_are_not_lined_up(table):
    with pytest.raises(UserError, match="gdp has 4 values, y has 3 values"):
        select_columns(table, ["gdp", "y"], "data")


def test_the_other_series_leave_no_trace(table):
    expected = pd.DataFrame({name: SERIES[name] for name in ("gdp", "cpi")})
    pd.testing.assert_frame_equal(of_one_length(table, ["GDP"], "data"), expected)
