"""A DataFrame's dates are found as those of its file would be."""

import numpy as np
import pandas as pd
import pytest

import raydsge
from raydsge.data.frames import as_table
from tests.support import AR1, model_of

Y = np.random.default_rng(0).normal(1, 1, 14)
YEARS = pd.period_range("1990", periods=14, freq="Y", name="date")
QUARTERS = pd.period_range("1990Q2", periods=14, freq="Q", name="date")
MONTHS = pd.period_range("1990-02", periods=14, freq="M", name="date")
FORMS = {
    "years": (YEARS, {"year": YEARS.year}),
    "years as floats": (YEARS, {"Date": YEARS.year.astype(float)}),
    "years that may be missing": (YEARS, {"year": pd.array(YEARS.year, "Int64")}),
    "year and quarter": (QUARTERS, {"year": QUARTERS.year, "quarter": QUARTERS.quarter}),
    "year and month's name": (MONTHS, {"Year": MONTHS.year, "Month": MONTHS.strftime("%b")}),
    "fractions": (QUARTERS, {"time": QUARTERS.year + (QUARTERS.quarter - 1) / 4}),
    "digits": (MONTHS, {"date": MONTHS.year * 100 + MONTHS.month}),
    "colons": (QUARTERS, {"when": QUARTERS.strftime("%Y:%q")}),
    "slashes": (QUARTERS, {"when": QUARTERS.to_timestamp().strftime("%m/%d/%Y")}),
    "date objects": (QUARTERS, {"when": QUARTERS.to_timestamp().date}),
}


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_newest_first_with_a_gap_or_a_repetition(form, indexed, tmp_path):
    dates, columns = FORMS[form]
    frame = pd.DataFrame({**columns, "y": Y}).drop(5).iloc[::-1]
    frame.to_csv(tmp_path / "data.csv", index=False)
    frame = frame.set_index(list(columns)) if indexed else frame[["y", *columns]]
    expected = pd.Series(Y, dates, name="y").mask(dates == dates[5])
    for read in (lambda: as_table(frame, ["y"], "data"), lambda: raydsge.load_data(tmp_path / "data.csv")):
        with pytest.warns(UserWarning, match=f"skips {dates[5]}"):
            pd.testing.assert_series_equal(read()["y"], expected)
    with pytest.raises(raydsge.UserError, match="appears twice"):
        as_table(pd.concat([frame, frame.iloc[[3]]]), ["y"], "data")


@pytest.mark.parametrize("name", [None, "year"])
def test_every_method_sorts_years_and_keeps_the_users_labels(name, tmp_path):
    model = model_of(AR1 + "estimated_params; rho, 0.5, -1, 1; end;")
    ordered = pd.DataFrame({"y": Y}, pd.Index(YEARS.year, name=name))
    backwards, bare = ordered.iloc[::-1], ordered.reset_index(drop=True)
    backwards.to_parquet(tmp_path / "data.parquet")
    for table in (backwards, backwards.reset_index(), raydsge.load_data(tmp_path / "data.parquet")):
        assert model.likelihood(table, presample=4)() == model.likelihood(bare, presample=4)()
    pd.testing.assert_frame_equal(model.smooth(backwards).shocks, model.smooth(bare).shocks.set_axis(ordered.index))
    fits = [model.estimate(table, presample=4, progress=False).summary for table in (backwards, bare)]
    pd.testing.assert_frame_equal(*fits)


def test_columns_that_repeat_give_way_to_the_dates():
    frame = pd.DataFrame({"year": MONTHS.year, "quarter": MONTHS.quarter, "y": Y, "when": MONTHS.astype(str)})
    assert as_table(frame, ["y"], "data").index.equals(MONTHS)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1990, 2004),
        pd.RangeIndex(1990, 2004, name="period"),
        pd.Index(np.arange(14)[::-1]),
        pd.Index(1000 + 2 * np.arange(14), name="obs"),
        pd.Index(10_001 + np.arange(14)),
        pd.Index(list("abcdefghijklmn")),
    ],
)
def test_row_numbers_are_no_dates(index):
    table = as_table(pd.DataFrame({"y": Y, "time": YEARS.year[::-1]}, index), ["y", "time"], "data")
    assert table.index.equals(pd.RangeIndex(14)) and np.array_equal(table["y"], Y)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame({"y": Y}, range(2003, 1989, -1)), "from 2003 back to 1990"),
        (pd.DataFrame({"y": Y, "date": QUARTERS.strftime("Q%q %y")}), "row 0, column 'date'.*no century"),
        (pd.DataFrame({"y": Y}, QUARTERS.to_timestamp().where(Y[2] != Y)), "the index: cannot read"),
    ],
)
def test_dates_that_cannot_be_read_leave_the_rows_as_they_are_and_say_so(frame, message):
    with pytest.warns(UserWarning, match=message) as caught:
        assert model_of(AR1).likelihood(frame)() == model_of(AR1).likelihood(pd.DataFrame({"y": Y}))()
    assert caught[0].filename == __file__
