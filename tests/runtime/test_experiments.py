"""The papers' kinds of job on Ray, and what a run pools from its cells."""

import pandas as pd
import pytest

from tests.runtime.commands import cells, run

US = ["data=us_macro", "data.window=1984Q1:2007Q4"]
OWN = ["model=an_schorfheide", *US, "data.measurement_error_share=0.1"]


@pytest.mark.parametrize(
    ("words", "pooled"),
    [
        (["experiment=arma_synthetic"], "replication.csv"),
        pytest.param(["experiment=arma_orders", *US, "series=ygr,infl"], "orders.csv", marks=pytest.mark.long),
        (["experiment=asymmetry", *OWN, "override=none,psi1=3"], "predictive.csv"),
        (["experiment=episodes", *OWN, "at=mode"], "decomposition.csv"),
        (["experiment=forecast_contest_us", "contest.windows=rolling", "contest.periods=170"], "accuracy.csv"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_an_experiment_runs_and_its_cells_are_pooled(work, words, pooled):
    run(work, *words, "scale=smoke", "output=out")
    finished, table = cells(work / "out"), pd.read_csv(work / "out" / pooled)
    assert (finished["status"] == "finished").all()
    assert table["cell"].nunique() == len(finished) if "cell" in table else table["ours"].notna().all()
    assert "data:image/png" in (work / "out" / "report.html").read_text()
