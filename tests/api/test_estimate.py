"""`model.estimate`. That its draws are the command line's is tested in runtime/test_command.py."""

import asyncio
import os
import pickle
import signal
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import raydsge
from raydsge.runtime.display.terminal import Display
from raydsge.samplers.diagnostics import arviz
from tests.api.pages import Page
from tests.runtime.commands import DATA

pytestmark = pytest.mark.filterwarnings("ignore:.*(not converged|far from the model|the file's state)")

# y is normal around mu with variance 1.
TEXT = """
var y; varexo e; parameters mu scale;
mu = 0; scale = 1;
model; y = mu + scale*e; end;
varobs y;
shocks; var e; stderr 0.6; var y; stderr 0.8; end;
estimated_params; mu, normal_pdf, 0, 2; end;
"""
Y = DATA["y"]
VARIANCE = 1 / (len(Y) + 1 / 4)
SHORT = {"scale": "smoke", "draws": 3000, "progress": False}


@pytest.fixture(scope="module")
def model():
    return raydsge.load_model(TEXT)


@pytest.fixture(scope="module")
def fit(model):
    return model.estimate(DATA, **SHORT)


def draws(fit):
    return fit.posterior.posterior["mu"].values


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"order": 2, "draws": 1000},
        {"sampler": "smc", "draws": 400, "chains": 4},
        {"filter": "bootstrap", "particles": 200, "draws": 1000},
    ],
)
def test_the_posterior_in_closed_form(model, keywords):
    fit = model.estimate(DATA, **SHORT | keywords)
    mu = fit.summary.loc["mu"]
    assert list(fit.summary.columns) == ["mean", "sd", "q05", "q50", "q95", "ess", "rhat"]
    assert mu["mean"] == pytest.approx(VARIANCE * Y.sum(), abs=4 * np.sqrt(VARIANCE / mu["ess"]))
    assert mu["sd"] == pytest.approx(np.sqrt(VARIANCE), rel=4 / np.sqrt(mu["ess"]))
    exact = stats.multivariate_normal(cov=np.eye(len(Y)) + 4).logpdf(Y)
    assert fit.log_evidence == pytest.approx(exact, abs=max(5 * fit.log_evidence_error, 0.1 * ("sampler" in keywords)))
    assert fit.params == {"mu": pytest.approx(draws(fit).mean())}


@pytest.mark.parametrize(
    ("text", "sampler", "estimate"),
    [
        (TEXT, "ml", Y.mean()),
        (TEXT, "mode", VARIANCE * Y.sum()),
        (TEXT.replace("normal_pdf, 0, 2", "0"), None, Y.mean()),
    ],
)
def test_point_estimates_in_closed_form(text, sampler, estimate):
    model = raydsge.load_model(text)
    fit = model.estimate(DATA, sampler=sampler, progress=False)
    assert fit.params == {"mu": pytest.approx(estimate, abs=1e-4)}
    assert fit.log_likelihood == pytest.approx(model.likelihood(DATA)(fit.params))
    assert (fit.posterior, fit.log_evidence, fit.converged) == (None, None, True)
    assert ["mu", f"{fit.params['mu']:.4g}"] in [row[:2] for row in Page(fit._repr_html_()).rows]


def test_params_give_the_estimated_model_to_solve():
    later = raydsge.load_model(TEXT.replace("varobs", "stoch_simul; scale = 2; varobs") + "estimation;")
    assert later.estimate(DATA, sampler="ml").params["scale"] == 2
    fit = later.estimate(DATA, sampler="ml", params=pd.Series({"scale": 3}))
    moments = later.solve(params=fit.params).moments().loc["y"]
    assert (moments["mean"], moments["sd"]) == pytest.approx((Y.mean(), 1.8), abs=1e-4)


def test_tables_figures_and_display(fit):
    assert fit.converged and fit.warnings == [] and any("rejected outright" in note for note in fit.notes)
    assert fit.table("irf").set_index("period").loc[0, "q50"] == pytest.approx(0.6)
    assert arviz().summary(fit.posterior)["mean"]["mu"] == pytest.approx(fit.params["mu"], abs=0.06)
    figure = fit.figure("priors_and_posteriors")
    figure.axes[0].set_title("Restyled")
    assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")
    assert fit.figure("priors_and_posteriors").axes[0].get_title() != "Restyled"
    page = Page(fit._repr_html_())
    assert "2 chains of 3,000 draws" in page.text and page.rows[1][0] == "mu"
    copy = pickle.loads(pickle.dumps(fit))
    assert np.array_equal(draws(copy), draws(fit)) and copy.figure("traces").axes
    for call, message in [(lambda: fit.table("irfs"), "'irf'"), (lambda: fit.figure("trace"), "'traces'")]:
        with pytest.raises(raydsge.UserError, match=f"Did you mean {message}"):
            call()


def test_a_doubt_is_raised_once_at_the_callers_line(model):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = model.estimate(DATA + 400, scale="smoke", draws=20)
    assert [str(warning.message) for warning in caught] == fit.warnings
    assert {warning.filename for warning in caught} == {__file__}
    assert "far from the model" in fit.warnings[0] and "not converged" in fit.warnings[-1] and not fit.converged


def test_the_files_own_data_and_options(tmp_path, monkeypatch):
    DATA.to_csv(tmp_path / "own.csv")
    (tmp_path / "my.mod").write_text(TEXT + "estimation(datafile=own, presample=4);")
    monkeypatch.chdir(tmp_path)
    model = raydsge.load_model("my.mod")
    monkeypatch.chdir("/")
    assert model.estimate(sampler="ml").params["mu"] == pytest.approx(Y[4:].mean(), abs=1e-4)
    assert model.estimate(sampler="ml", presample=2).params["mu"] == pytest.approx(Y[2:].mean(), abs=1e-4)
    with pytest.warns(UserWarning, match="has presample=4, but this call does not"):
        assert model.estimate(DATA, sampler="ml").params["mu"] == pytest.approx(Y.mean(), abs=1e-4)


@pytest.mark.parametrize(("name", "value"), [("order", 3), ("lik_init", 4)])
def test_an_option_of_the_files_that_is_not_supported_is_named_until_one_is_passed(name, value):
    model = raydsge.load_model(TEXT + f"estimation(datafile=own, {name}={value});")
    with pytest.warns(UserWarning, match=f"{name}={value} is not supported, and this call uses {name}=1"):
        model.estimate(DATA, sampler="ml")
    assert "not supported" not in str(model.estimate(DATA, sampler="ml", **{name: 1}).warnings)


@pytest.mark.parametrize(
    "frame",
    [DATA, DATA.to_timestamp(), DATA.reset_index().astype({"date": str}).assign(source="FRED"), DATA.astype(object)],
)
def test_dates_in_any_form_choose_a_window(model, frame):
    fit = model.estimate(frame, sampler="ml", settings={"data.window": "1991Q1:1991Q4"})
    assert fit.params["mu"] == pytest.approx(Y["1991"].mean(), abs=1e-4)


def test_simulated_data_and_formulas_are_settings(model):
    fit = model.estimate(sampler="ml", settings={"data": "simulated"})
    assert fit.summary["sd"]["mu"] == pytest.approx(250**-0.5, rel=1e-3)
    fit = model.estimate(DATA.rename(columns={"y": "x"}), sampler="ml", settings={"data.observables.y": "2*x"})
    assert fit.params["mu"] == pytest.approx(2 * Y.mean(), abs=1e-4)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"data": None}, "names no data"),
        ({"data": "us.csv"}, "must be a pandas DataFrame"),
        ({"data": DATA[:0]}, "is empty"),
        ({"data": DATA.rename(columns={"y": "z"})}, "the DataFrame.*'?y'?"),
        ({"data": DATA.astype(object).replace(Y.iloc[1], "n.a.")}, "row 1990Q2, column 'y': 'n.a.' is not a finite"),
        ({"data": pd.concat([DATA, DATA], axis=1)}, "two columns 'y'"),
        ({"draw": 5}, "Did you mean 'draws'"),
        ({"draws": -5}, "^draws=-5 is not valid"),
        ({"sampler": "slice"}, "^sampler=slice is not valid"),
        ({"scale": "smok"}, "Did you mean 'smoke'"),
        ({"filter": "kalmann"}, "kalman"),
        ({"order": 7}, "^order=7 is not valid"),
        ({"order": [1, 2]}, "^order="),
        ({"params": {"muu": 1}}, "Did you mean 'mu'"),
        ({"settings": {"data.windw": "1991Q1:"}}, "Did you mean 'data.window'"),
        ({"settings": {"seed": [1, 2]}}, "raydsge.run sweeps"),
        ({"settings": {"cluster.cpus": 2}}, "Use raydsge.run"),
        ({"settings": {"data.file": "x.csv"}}, "has already"),
        ({"settings": {"seed": 1}, "seed": 2}, "mean the same"),
        ({"settings": ["seed=1"]}, "must be a mapping"),
        ({"draws": 10**13}, "memory"),
    ],
)
def test_mistakes(model, keywords, message):
    with pytest.raises(raydsge.UserError, match=message):
        model.estimate(**{"data": DATA} | keywords)


def test_it_works_inside_a_running_event_loop(model, fit):
    async def notebook():
        return model.estimate(DATA, **SHORT)

    assert np.array_equal(draws(asyncio.run(notebook())), draws(fit))
    assert not np.array_equal(draws(model.estimate(DATA, seed=1, **SHORT)), draws(fit))


def test_an_interrupt_keeps_the_work_and_the_same_call_resumes(model, fit, tmp_path, monkeypatch, capsys):
    def interrupt(display, cells, cores):
        if cells[0].stage == "linear chains" and cells[0].stage_share > 0.5:
            signal.raise_signal(signal.SIGINT)

    handler, out = signal.getsignal(signal.SIGINT), tmp_path / "out"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Display, "update", interrupt)
        model.estimate(DATA, output=out, **SHORT)
    assert "the same call resumes it" in capsys.readouterr().err and signal.getsignal(signal.SIGINT) is handler
    saved = {path: path.stat().st_mtime_ns for path in out.glob("checkpoints/linear-chains-*/0/*.npz")}
    assert saved and not (out / "report.html").exists()
    for _ in range(2):
        assert np.array_equal(draws(model.estimate(DATA, output=out, **SHORT)), draws(fit))
        assert saved == {path: path.stat().st_mtime_ns for path in saved}
    assert np.array_equal(raydsge.load_run(out).posterior().posterior["mu"], draws(fit))
    longer = model.estimate(DATA, output=out, **SHORT | {"draws": 4000})
    assert np.array_equal(draws(longer)[:, :3000], draws(fit))
    with pytest.raises(raydsge.UserError, match="The data has changed"):
        model.estimate(DATA + 1, output=out, **SHORT)


def test_it_needs_no_ray_no_mlflow_no_hydra_and_no_files(tmp_path):
    script = f"""
import os, sys, pandas, raydsge
sys.modules.update(ray=None, mlflow=None, hydra=None)
fit = raydsge.load_model({TEXT!r}).estimate(pandas.DataFrame({{"y": {Y.tolist()}}}), scale="smoke", draws=3000)
print(float(fit.posterior.posterior["mu"].mean()))
"""
    threads = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=threads, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(raydsge.load_model(TEXT).estimate(DATA, **SHORT).params["mu"], rel=1e-12)
    assert not list(tmp_path.iterdir())
