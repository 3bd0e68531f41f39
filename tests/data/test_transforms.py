import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import raydsge
from raydsge.data.frequency import average
from raydsge.data.transforms import parse
from raydsge.errors import UserError
from raydsge.problems.observables import read_observables
from raydsge.runtime.config.grid import expand
from tests.support import SHARED_DATA

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"A": np.exp(RNG.normal(0.01, 0.02, 40).cumsum()), "B.Q": RNG.uniform(1, 2, 40), "odd name": np.arange(40.0) - 5},
    pd.period_range("1990Q1", periods=40, freq="Q", name="date"),
)
A, B = TABLE["A"], TABLE["B.Q"]


def value(text, first=0, table=TABLE):
    return parse(text, "x").evaluate(table, first, "my.csv")


def observables(*words, wanted=("x",)):
    return read_observables(expand(["experiment=estimate", *words]).cells[0].settings, wanted)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("100*(dlog(A) - ma(dlog(B.Q), 8))", 100 * (np.log(A).diff() - np.log(B).diff().rolling(8).mean())),
        ("-A^2/4/B.Q - 1 - 2^-1", -(A**2) / 4 / B - 1.5),
        ("diff(A, 4) + lag(exp(`odd name`))", A.diff(4) + np.exp(TABLE["odd name"]).shift()),
        (
            "splice(A, 1992Q1, log(`odd name`), 1995Q1, B.Q)",
            pd.concat([A[:8], np.log(TABLE["odd name"][8:20]), B[20:]]),
        ),
        ("fill(lag(A, 2), B.Q)", A.shift(2).fillna(B)),
        ("link(lag(A, 2), B.Q)", A.shift(2).fillna(B * A.iloc[0] / B.iloc[2])),
        ("demean(A) + detrend(`odd name`)", A - A.mean()),
    ],
)
def test_formulas(text, expected):
    assert value(text).to_numpy() == pytest.approx(expected.to_numpy(), nan_ok=True, abs=1e-12)


def test_the_hp_filter_solves_its_least_squares_problem_on_the_sample_alone():
    second = np.diff(np.eye(30), 2, axis=0)
    trend = np.linalg.solve(np.eye(30) + 1600 * second.T @ second, A[10:])
    assert value("hp(A)", 10).dropna().to_numpy() == pytest.approx(A[10:] - trend)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("log(`odd name`)", "not positive.*odd name in 1990Q1"),
        ("A/`odd name`", "'/' is undefined.*1991Q2"),
        ("AA", "my.csv has no series 'AA'. Did you mean 'A'"),
        ("__import__(A)", "no function '__import__'"),
        ("__import__('os')", "cannot read"),
        ("ma(A)", r"Write ma\(x, periods\)"),
        ("lag(A, -1)", "positive whole number"),
        ("splice(A, 1995Q1, A, 1992Q1, A)", "run backwards"),
        ("(" * 400 + "A" + ")" * 400, "too long"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(UserError, match=message):
        value(text)


def test_a_bad_value_matters_only_where_the_sample_needs_it():
    assert value("dlog(`odd name`)", 7)[7:].notna().all()
    with pytest.raises(UserError, match="1991Q2"):
        value("dlog(`odd name`)", 6)


PARTS = st.sampled_from(["A", "B.Q", "`odd name`", "0", "2", "1e308", "1992Q1"])
NAMES = st.sampled_from(["log", "exp", "diff", "lag", "ma", "hp", "splice", "link", "fill", "detrend"])


@given(
    st.recursive(
        PARTS,
        lambda part: (
            st.builds("({}{}{})".format, part, st.sampled_from("+-*/^"), part)
            | st.builds(lambda name, parts: f"{name}({','.join(parts)})", NAMES, st.lists(part, min_size=1, max_size=3))
        ),
        max_leaves=6,
    )
)
def test_any_formula_gives_a_series_or_a_message(text):
    with contextlib.suppress(UserError):
        assert value(text).index.equals(TABLE.index)


def test_months_and_days_are_averaged_and_incomplete_quarters_left_missing():
    days = pd.bdate_range("2001-01-02", "2001-12-20").to_period("D")
    table = pd.DataFrame({"daily": np.arange(len(days), dtype=float)}, days)
    table.loc["2001-05-01":"2001-05-20"] = np.nan
    months = pd.Series(np.arange(12.0), pd.period_range("2001-01", periods=12, freq="M").asfreq("D", "start"))
    table = pd.concat([table, months.drop(months.index[7]).rename("monthly"), months[::3].rename("quarterly")], axis=1)
    found = average(table.sort_index(), "Q", "my.csv")
    daily = [table["daily"].sort_index()[quarter].mean() for quarter in (slice("2001-03"), slice("2001-07", "2001-09"))]
    expected = [[daily[0], 1, 0], [np.nan, 4, 3], [daily[1], np.nan, 6], [np.nan, 10, 9]]
    assert found.to_numpy() == pytest.approx(np.array(expected), nan_ok=True)


def test_declarations_replace_a_column_and_recipes_yield_to_one(tmp_path):
    TABLE.to_csv(tmp_path / "my.csv")
    file = f"data.file={tmp_path / 'my.csv'}"
    assert observables(file, "data.recipes.A=2*B.Q", wanted=["A"]).sample["A"].to_numpy() == pytest.approx(A)
    assert observables(file, "data.observables.A=2*A", wanted=["A"]).sample["A"].to_numpy() == pytest.approx(2 * A)
    assert str(observables(file, "data.observables.x=ma(A,4)").sample.index[0]) == "1990Q4"
    assert len(expand(["data.observables.x=ma(A,4),ma(A,8)", "experiment=estimate"]).cells) == 2
    with pytest.raises(UserError, match=r"data\.observables\.xx is not among"):
        observables(file, "data.observables.xx=A")


def test_nothing_after_the_window_reaches_a_formula(tmp_path):
    samples = []
    for name, table in [("a", TABLE), ("b", pd.concat([TABLE[:24], 3 * TABLE[24:]]))]:
        table.to_csv(tmp_path / f"{name}.csv")
        words = [f"data.file={tmp_path / name}.csv", "data.window=1991Q1:1995Q4", "data.observables.x=hp(A)+demean(A)"]
        samples.append(observables(*words).sample["x"])
    assert samples[0].equals(samples[1]) and samples[0].notna().all()


@pytest.mark.skipif(not SHARED_DATA.exists(), reason="needs the US data")
def test_real_downloads_average_to_the_published_quarters():
    quarters = raydsge.load_data(SHARED_DATA / "us_quarterly.csv")
    people = average(raydsge.load_data(SHARED_DATA / "raw" / "CNP16OV.csv"), "Q", "")["CNP16OV"]
    assert people[:"2023Q3"].to_numpy() == pytest.approx(quarters["CNP16OV"].dropna())
    assert people["2025Q3":].isna().tolist() == [False, True, True]
    yields = average(raydsge.load_data(SHARED_DATA / "raw" / "DGS10.csv"), "Q", "")["DGS10"]
    assert yields[:"2023Q3"].to_numpy() == pytest.approx(quarters["GS10"]["1962Q1":], abs=0.04)
    assert np.isnan(yields["2024Q4"])
