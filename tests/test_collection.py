"""`experiments.collection`, on a folder of generated files: it passes right answers, and catches wrong ones."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from experiments.collection import dense, twins
from experiments.collection.__main__ import main
from experiments.collection.samples import draw_samples
from experiments.collection.verdicts import Verdict
from raydsge.filters import linear
from raydsge.filters.square_root import SquareRootFilter
from raydsge.model.loading import load
from tests.generated import generate

# y follows from x, z from its past, and c is a constant. So only two series can be observed exactly.
TIED = """
var x y z w c; varexo e u idle;
model; x = 0.9*x(-1) + e; y = 2*x; z = x(-1); w = 0.5*w(-1) + x + u; c = 3; end;
shocks; var e; stderr 1e-3; var u; stderr 2e-3; end;
stoch_simul(order=1);
"""
WALK = """
var level gap y; varexo e u;
model; level = level(-1) + e; gap = 0.6*gap(-1) + u; y = level + gap; end;
shocks; var e; stderr 0.5; var u; stderr 1; end;
stoch_simul(order=1);
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "models").mkdir()
    lopsided = generate(np.random.default_rng(0), 5, "lopsided", observables=2, noisy=True).text()
    for name, text in {"tied": TIED, "walk": WALK, "lopsided": lopsided, "broken": "var x; model; x = q; end;"}.items():
        (tmp_path / "models" / f"{name}.mod").write_text(text)
    return tmp_path / "models"


def samples_of(file):
    return draw_samples(file, load(file), 0)


def test_the_counts(folder, capsys):
    assert main([str(folder), "--no-dynare", "--states", "4"]) == 0
    counts = capsys.readouterr().out.split("\n\n")[1]
    for line in ("likelihood  agrees 2 (8)", "smoother    agrees 2 (8)", "forecast    agrees 2 (8)"):
        assert line in counts
    assert "guided      agrees 1 (2)\ntoeplitz    agrees 1 (2)\ngradient    agrees 2 (8)" in counts
    assert "no samples  too large 1 (1), refused 1 (1)" in counts


def test_observables_are_independent_and_a_files_own_are_kept(folder):
    for sample in samples_of(folder / "tied.mod"):
        assert len(sample.model.observables) == 2 and "w" in sample.model.observables
        assert sample.errors.all() == ("errors" in sample.label)
        assert np.isnan(sample.data).any() == ("gaps" in sample.label)
    assert list(samples_of(folder / "lopsided.mod")[0].model.observables) == ["y0", "y1"]


def test_a_wrong_likelihood_is_caught(folder, monkeypatch, capsys):
    right = linear.kalman_log_likelihood
    monkeypatch.setattr(linear, "kalman_log_likelihood", lambda *arguments: right(*arguments) + 3e-4)
    assert main([str(folder), "--parts", "likelihood", "--files", "lop*"]) == 1
    assert "likelihood  DIFFERS 1 (4)" in capsys.readouterr().out


@pytest.mark.parametrize("part", [twins.smoother, twins.forecast])
def test_a_wrong_smoother_or_forecast_is_caught(folder, monkeypatch, part):
    right = SquareRootFilter.run
    monkeypatch.setattr(SquareRootFilter, "run", lambda self, data: right(self, 1.002 * data))
    assert part(samples_of(folder / "tied.mod")[0]).verdict is Verdict.DIFFERS


def test_the_dense_density_of_a_random_walk_is_that_of_its_steps():
    y = np.random.default_rng(0).standard_normal((30, 1)).cumsum(axis=0)
    expected = -np.sum(np.log(2 * np.pi * 4) + np.diff(y[2:, 0]) ** 2 / 4) / 2
    assert dense.log_likelihood(np.ones((2, 1)), np.full((2, 1), 2.0), np.zeros(1), y, 3) == pytest.approx(expected)
    assert np.isnan(dense.log_likelihood(np.ones((2, 1)), np.ones((2, 1)), np.zeros(1), y))


@pytest.mark.parametrize(("name", "presample"), [("tied", 0), ("walk", 20)])
def test_the_dense_density_matches_the_twin(folder, name, presample):
    sample = samples_of(folder / f"{name}.mod")[2]
    expected = sample.likelihood(presample).plain(sample.values).log_likelihood
    assert twins.by_dense(sample, presample) == pytest.approx(expected, abs=1e-7)


@pytest.mark.long
@pytest.mark.skipif(not (shutil.which("octave-cli") and Path("/usr/lib/dynare").exists()), reason="Dynare is not here")
def test_dynare_agrees_and_its_answers_are_kept(folder, tmp_path, monkeypatch, capsys):
    arguments = [
        str(folder),
        "--parts",
        "solution",
        "diffuse",
        "--files",
        "walk.mod",
        "--cache",
        str(tmp_path / "kept"),
    ]
    assert main(arguments) == 0
    first = capsys.readouterr().out
    assert "solution    agrees 1 (1)\ndiffuse     agrees 1 (4)" in first
    monkeypatch.delattr("experiments.collection.dynare._run")
    assert main(arguments) == 0 and capsys.readouterr().out == first


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--files", "absent"], "no .mod file"), (["--parts", "diffuse", "--no-dynare"], "leaves none")],
)
def test_a_choice_of_nothing_is_refused(folder, capsys, arguments, message):
    with pytest.raises(SystemExit):
        main([str(folder), *arguments])
    assert message in capsys.readouterr().err
