import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from raydsge import UserError, load_data
from raydsge.data.embedded import us_macro
from raydsge.data.selection import select_columns, select_window
from tests.support import SHARED_DATA


@pytest.fixture
def read(tmp_path):
    def write_and_load(text, encoding="utf-8"):
        (tmp_path / "my.csv").write_bytes(text.encode(encoding))
        return load_data(tmp_path / "my.csv")

    return write_and_load


@pytest.mark.parametrize(
    ("dates", "first"),
    [
        (("1960Q1", "1960Q2"), "1960Q1"),
        (("1960:q1", "1960:q2"), "1960Q1"),
        (("Q1 1960", "Q2 1960"), "1960Q1"),
        (("1960-01-01", "1960-04-01"), "1960Q1"),
        (("1960-03-31", "1960-06-30"), "1960Q1"),
        (("1960-01-01", "1960-02-01"), "1960-01"),
        (("1960M1", "1960M2"), "1960-01"),
        (("1960", "1961"), "1960"),
    ],
)
def test_dates(read, dates, first):
    table = read(f"date,y\n{dates[0]},1\n{dates[1]},NA\n")
    assert list(table.index) == [pd.Period(first), pd.Period(first) + 1]
    np.testing.assert_array_equal(table["y"], [1.0, np.nan])


def test_windows_files_newest_first(read):
    table = read("DATE; y \r\n1960Q2;2\r\n\r\n1960Q1; 1e0\r\n", "utf-16")
    assert table["y"].to_dict() == {pd.Period("1960Q1"): 1, pd.Period("1960Q2"): 2}


def test_a_skipped_period_never_closes_up(read):
    with pytest.warns(UserWarning, match="skips 1960Q2"):
        assert read("date,y\n1960Q1,1\n1960Q3,3\n")["y"].isna().tolist() == [False, True, False]
    assert read("y\n1\n\n3\n")["y"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,y\n1960Q1,1\n1960Q2,high\n", "line 3, column 'y': 'high' is not a number"),
        ("date,y\n1960Q1,1\n1960Q1,2\n", "line 3, column 'date': the period 1960Q1 appears twice"),
        ("date,y\n1960Q1,1\nsoon,2\n", "line 3, column 'date': cannot read 'soon' as a date"),
        ("date,y,y\n1960Q1,1,2\n", "two columns are called 'y'"),
        ("1,2\n3,4\n", "must name the columns"),
        ("", "holds no data"),
    ],
)
def test_mistakes(read, text, message):
    with pytest.raises(UserError, match=f"my.csv.*{message}"):
        read(text)


@given(st.lists(st.floats(allow_infinity=False), min_size=2, max_size=9), st.integers(1500, 2500))
def test_what_pandas_writes_reads_back(tmp_path_factory, values, year):
    table = pd.DataFrame({"y": values}, pd.period_range(f"{year}Q3", periods=len(values), freq="Q", name="date"))
    file = tmp_path_factory.mktemp("data") / "table.csv"
    table.to_csv(file)
    pd.testing.assert_frame_equal(load_data(file), table, check_exact=True)


def test_windows():
    table = us_macro()
    assert len(select_window(table, "1960Q1:2007Q4", "us")) == len(select_window(table, "1960:2007", "us")) == 192
    assert str(select_window(table, "2000Q1:", "us").index[-1]) == "2009Q3"
    assert list(select_window(table.reset_index(drop=True), "2:3", "us")["ffr"]) == list(table["ffr"][1:3])
    for window, message in [
        ("1950Q1:1970Q1", "outside.*1959Q2:2009Q3"),
        ("1970:1960", "backwards"),
        ("1960", "FIRST"),
    ]:
        with pytest.raises(UserError, match=message):
            select_window(table, window, "us")


def test_columns():
    with pytest.raises(UserError, match=r"us has no column inf,.*Did you mean 'infl'"):
        select_columns(us_macro(), ["inf"], "us")
    with pytest.raises(UserError, match="period 1, column 'y': 'inf' is not a finite number"):
        select_columns(pd.DataFrame({"y": [1, np.inf]}), ["y"], "us")


@pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="the US data are not here")
def test_real_data():
    table = load_data(SHARED_DATA / "us_quarterly.csv")
    assert (str(table.index[0]), len(table)) == ("1947Q1", 307)
    growth = 100 * np.log(table["A939RX0Q048SBEA"]).diff()
    assert growth.corr(us_macro()["ygr"]) > 0.95
