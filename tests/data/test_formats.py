"""One small table, as different people and programs save it."""

import contextlib
import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from raydsge import UserError, limits, load_data
from raydsge.data.reader import parse_table
from raydsge.data.selection import select_columns
from raydsge.matlab.files import read_mat
from tests.support import SHARED_DATA

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PERIODS = pd.period_range("1999Q3", periods=6, freq="Q", name="date")
TABLE = pd.DataFrame({"y": [1.5, -2.25, np.nan, 1234.5, 0, 6], "r": [0.125, 2, 3, 4, 5, 6]}, PERIODS)
CSV = TABLE.to_csv()
STARTS, ENDS = PERIODS.to_timestamp(), PERIODS.to_timestamp(how="end")


def same(table, expected=TABLE):
    pd.testing.assert_frame_equal(table, expected, check_exact=True)


@pytest.mark.parametrize(
    "dates",
    [
        *(
            PERIODS.strftime(form)
            for form in ("Q%q %Y", "%Y:Q%q", "%Y-q%q", "%Y:%q", "%Y.%q", "%Y%q", "%qQ%Y", "Q%q-%y")
        ),
        *(STARTS.strftime(form) for form in ("%m/%d/%Y", "%d/%m/%Y", "%b %Y", "%d-%b-%y", "%Y%m%d", "%Y%m", "%Y.%m")),
        *(ENDS.strftime(form) for form in ("%d.%m.%Y", "%m/%d/%Y", "%B %d, %Y", "%Y-%m-%dT%H:%M:%SZ")),
        PERIODS.year + (PERIODS.quarter - 1) / 4,
        (STARTS - pd.Timestamp("1899-12-30")).days,
    ],
    ids=lambda dates: str(dates[0]),
)
def test_spellings_of_quarters(dates):
    same(parse_table(TABLE.set_axis(dates).to_csv(index_label="Date"), "t"))


@pytest.mark.parametrize(
    "text",
    [
        TABLE.to_csv(sep=";", decimal=","),
        TABLE.to_csv(sep="\t", decimal=",", na_rep="#N/A"),
        TABLE.to_csv(decimal=",", na_rep="n.a."),
        TABLE.to_csv(sep=" ", na_rep="NaN"),
        TABLE[::-1].to_csv(na_rep="\u2013").replace("-2", "\u22122").replace("1234.5", '"1,234.5"'),
        "sep=;\n" + TABLE.to_csv(sep=";", decimal=",").replace("1234", "1.234"),
        "US data, in percent\nDownloaded,2024-01-01\n\n" + CSV + ",,\n\nSource: made up\n",
        CSV.replace("r\n", "r\n,percent,percent\n").replace("2000Q2", "\n,,\n2000Q2"),
        CSV.replace("r\n", "r\nfactors,1,0\ntransform,5,2\n"),
        CSV.replace("date", "Year,Quarter")
        .replace("Q2", ",2")
        .replace("Q3", ",3")
        .replace("Q4", ",Q4")
        .replace("Q1", ",I"),
        TABLE.T.to_csv(),
        CSV + "Total,1,2\n",
    ],
)
def test_layouts(text):
    same(parse_table(text, "t"))


@pytest.mark.parametrize(
    ("frequency", "form"), [("M", "%Y:%m"), ("M", "%Y.%m"), ("M", "%d/%m/%Y"), ("Y", "%m/%d/%Y"), ("Y", "%Y.0")]
)
def test_months_and_years(frequency, form):
    table = TABLE.set_axis(pd.period_range("1999-10", periods=6, freq=frequency, name="date"))
    same(parse_table(table.set_axis(table.index.to_timestamp().strftime(form)).to_csv(), "t"), table)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,y\n1/2/2020,1\n1/3/2020,2\n1/4/2020,2", "line 2, column 'date': the date '1/2/2020' is ambiguous"),
        ("date,y\n1/1/60,1\n4/1/60,2", "no century"),
        ("date,y\n1960Q1,1\n,2\n1960Q3,3", "line 3, column 'date'"),
        ("date,y\n1960Q1,high\n1960Q2,2", "line 2, column 'y'"),
        ('date,y\n1960Q1,"1,234"\n1960Q2,2', "'1,234' is ambiguous"),
        ("date;y\n1960Q1;1,5\n1960Q2;2.5\n1960Q3;3,5", "line 3, column 'y': '2.5'"),
        ("date,y\n1960Q1,1,5\n1960Q2,2,5", "3 cells under 2 names"),
        ("date,y\n1960Q1,5%\n1960Q2,2%", "'5%' is not a number"),
        ("y\n1\n# a remark\n#DIV/0!\n2", "line 4, column 'y'"),
        (CSV + CSV, "line 8, column 'date'"),
        ("y,r\nlow,high\n1,2\nlow,high\n3,4", "line 4, column 'y'"),
    ],
)
def test_what_is_unclear_names_its_row_and_column(text, message):
    with pytest.raises(UserError, match=message):
        parse_table(text, "t")


def test_a_first_period_with_no_value_is_kept():
    assert len(parse_table("when,y\n1960-01-01,\n1960-04-01,2", "t")) == 2


def test_names_in_another_case_are_found_unless_two_would_fit():
    table = parse_table("Date, Real GDP ,R\n1960Q1,1,2\n", "t")
    assert select_columns(table, ["r", "real_gdp"], "t")[0].tolist() == [[2, 1]]
    with pytest.raises(UserError, match="no column r"):
        select_columns(table, ["r", "R"], "t")


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("Data")
    sheet.append(["A title"])
    sheet.append([None, "date", "y", "r"])
    for date, (y, r) in zip(STARTS, TABLE.to_numpy(), strict=True):
        sheet.append([None, datetime.date(date.year, date.month, 1), "#N/A" if np.isnan(y) else y, r])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def mat():
    savemat(buffer := io.BytesIO(), {"y": TABLE[["y"]].to_numpy(), "r": TABLE["r"].to_numpy(), "n": 6})
    return buffer.getvalue()


SCRIPT = (
    b"% data\nINIT__ = '1999Q3';\nd = [1.5 1\n-2.25 16\nNaN 24\n1234.5 32\n0 40\n6 48];\ny = d(:, 1);\nr = d(:, 2)/8;"
)
FILES = {
    "t.xlsx": workbook(),
    "t.parquet": TABLE.to_parquet(),
    "t.m": SCRIPT,
    "t.mat": mat(),
    "t.csv": CSV.encode("utf-16-le"),
}


@pytest.mark.parametrize("name", FILES)
def test_kinds_of_file(tmp_path, name):
    (tmp_path / name).write_bytes(FILES[name])
    same(load_data(tmp_path / name), TABLE.reset_index(drop=True) if name == "t.mat" else TABLE)


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_mat_files_as_scipy_writes_them(options):
    values = {"x": np.arange(6.0).reshape(2, 3), "small": np.array([[1, -2]], dtype=np.int16)}
    values |= {} if "format" in options else {"s": {"name": "text", "list": np.array(["a", "bc"], dtype=object)}}
    savemat(buffer := io.BytesIO(), values, **options)
    np.testing.assert_equal(read_mat(buffer.getvalue()), values)


def test_a_sheet_and_a_range(tmp_path):
    (file := tmp_path / "t.xlsx").write_bytes(FILES["t.xlsx"])
    same(load_data(file, "Data", "C2:D5"), TABLE[:3].reset_index(drop=True))
    with pytest.raises(UserError, match="Did you mean 'Data'"):
        load_data(file, "data1")


def test_a_script_may_load_a_matrix_and_may_not_fail(tmp_path):
    (tmp_path / "raw.dat").write_text("1 2\n3 6\n")
    (tmp_path / "t.m").write_text("load raw.dat\ny = demean(raw(:, 2));\n%{\ny = [0 0];\n%}")
    assert load_data(tmp_path / "t.m")["y"].tolist() == [-2, 2]
    (tmp_path / "t.m").write_text("y = [1 2];\ny = hpfilter(y);")
    with pytest.raises(UserError, match="line 2: 'hpfilter'"):
        load_data(tmp_path / "t.m")


def test_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "DATA_BYTES", 100_000)
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", bytes(200_000))
    savemat(tmp_path / "t.mat", {"y": np.zeros(20_000)}, do_compression=True)
    for name in ("t.xlsx", "t.mat"):
        with pytest.raises(UserError, match="unpacks to more"):
            load_data(tmp_path / name)
    with pytest.raises(UserError, match="limit of 5,000,000 cells"):
        parse_table("y\n" + "1," * 5_000_000, "t")


@pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="the downloads are not here")
@pytest.mark.parametrize(
    ("name", "column", "span"),
    [
        ("fred_qd.csv", "GDPC1", "1959Q1 2024Q4"),
        ("ABS1.csv", "GDPDEF", "1947Q1 2024Q2"),
        ("GDPC1.xlsx", "GDPC1", "1947Q1 2025Q2"),
        ("GDPDEF.xls", "GDPDEF", "1947Q1 2020Q2"),
        ("fredgraph.csv", "GDPC1", "1947Q1 2024Q2"),
    ],
)
def test_real_downloads(name, column, span):
    series, known = load_data(SHARED_DATA / "raw" / name)[column], load_data(SHARED_DATA / "us_quarterly.csv")[column]
    assert f"{series.index[0]} {series.index[-1]}" == span
    assert np.log(series).diff().corr(np.log(known).diff()) > 0.97


@settings(max_examples=300)
@given(st.sampled_from(sorted(FILES)), st.floats(0, 1), st.integers(0, 9), st.binary(max_size=4))
def test_a_damaged_file_gives_a_result_or_a_user_error(tmp_path_factory, name, share, cut, insert):
    raw, file = FILES[name], tmp_path_factory.getbasetemp() / name
    at = int(share * len(raw))
    file.write_bytes(raw[:at] + insert + raw[at + cut :])
    with contextlib.suppress(UserError):
        assert (load_data(file).dtypes == "float64").all()


CELLS = st.sampled_from(
    ["", "date", "year", "quarter", "y", "1", "1,5", "1960", "1960Q1", "1960.5", "1/2/1960", "NA", '"', "#"]
)


@settings(max_examples=400)
@given(st.lists(st.lists(CELLS, max_size=5), max_size=6), st.sampled_from(",;\t "))
def test_any_grid_gives_a_result_or_a_user_error(rows, delimiter):
    with contextlib.suppress(UserError):
        assert parse_table("\n".join(map(delimiter.join, rows)), "t").index.is_unique
