import shutil

import pandas as pd
import pytest

import raydsge
from raydsge.report.cells import CellRecord
from raydsge.report.revisions import REVISION
from raydsge.runtime.storage.files import write_json
from tests.api.pages import MARKUP, Page
from tests.support import AR1

DATA = pd.DataFrame({"y": [1.0, None, 0.7]}, index=pd.period_range("2000Q1", periods=3, freq="Q"))


def page(thing):
    shown = Page(thing._repr_html_())
    assert "cannot be displayed" not in shown.text and "img" not in shown.tags
    return shown


def test_a_model_and_all_that_it_returns(tmp_path):
    file = tmp_path / f"{MARKUP}.mod"
    file.write_text(AR1 + "estimated_params; rho, beta_pdf, 0.5, 0.2; end;")
    model = raydsge.load_model(file)
    assert ["rho", "beta", "0.5", "0.2", "0.7"] in page(model).rows
    assert ["stderr_y", "0.3"] in page(model).rows
    assert ["rho", "beta", "0.5", "0.2"] in page(model.prior).rows
    for order in (1, 2):
        assert ["y(-1)", "0.7"] in page(model.solve(order)).rows
    assert "3 periods, 2000Q1 to 2000Q3 · 1 missing value" in page(model.likelihood(DATA)).text
    assert "128 particles" in page(model.likelihood(DATA, "guided")).text
    smoothing = model.smooth(DATA)
    assert ["2000Q2", f"{smoothing.variables.y.iloc[1]:.4g}"] in page(smoothing).rows
    for thing in (model, model.prior, model.solve(), model.likelihood(DATA)):
        assert MARKUP in page(thing).text


@pytest.mark.parametrize("unit", [1e-18, 1.0, 1e18])
def test_a_solution_shows_as_zero_what_is_rounding_in_any_units(unit):
    model = raydsge.load_model(
        f"""var x w gap twice sum; varexo e;
        model; x = 0.5*x(-1) + {unit}*e; w = 0.25*w(-1) + e; gap = 0.1*x + 0.2*x - 0.3*sum; twice = 2*gap; sum = x; end;
        shocks; var e = 1; end;"""
    )
    rows = {row[0]: [float(cell) for cell in row[1:5]] for row in page(model.solve()).rows[-3:]}
    assert rows == {"x(-1)": [0.5, 0, 0, 0], "w(-1)": [0, 0.25, 0, 0], "e": [unit, 1, 0, 0]}


@pytest.mark.parametrize("ending", ["", "estimated_params; rho, 0.5, 0, 1; end;"])
def test_a_model_without_priors(ending):
    model = raydsge.load_model(AR1 + ending)
    assert ["mu", "1"] in page(model).rows
    assert ("Without a prior: rho" in " ".join(page(model.prior).text.split())) == bool(ending)


def test_a_run_sets_its_cells_side_by_side(tmp_path):
    (root := tmp_path / "out").mkdir()
    write_json(root / "run.json", {"axes": ["seed"]})
    (root / "report.html").touch()
    for number, row in enumerate(["rho,0.5,0.25,0.75", "rho,0.6,,", None]):
        settings = {"study": "estimate", "seed": number}
        record = CellRecord(f"seed-{number}", number, "", settings, settings, {}, "finished", revision=REVISION)
        (folder := root / record.name).mkdir()
        if row:
            record.files, record.warnings = {"summary.csv": 1}, ["R-hat is high."]
            (folder / "summary.csv").write_text(f"parameter,mean,q05,q95\n{row}\n")
        else:
            record.status, record.error = "failed", MARKUP
        write_json(folder / "cell.json", vars(record))
    run = raydsge.load_run(root)
    shown = page(run)
    assert ["rho", "0.5 [0.25, 0.75]", "0.6"] in shown.rows
    assert ["2", "failed", "2", "seed-2"] in shown.rows
    for text in ("Cells 0, 1: R-hat is high.", f"Cell 2: Failed. {MARKUP}", str(root / "report.html")):
        assert shown.text.count(text) == 1
    assert ["rho", "0.5", "0.25", "0.75"] in page(raydsge.load_run(root / "seed-0")).rows
    shutil.rmtree(root)
    assert "cannot be displayed" in run._repr_html_()
