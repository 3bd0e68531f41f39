"""The experiment that docs/development.md shows needs no other line anywhere."""

import shutil
import sys

import pandas as pd
import pytest

import raydsge
from raydsge import studies
from raydsge.__main__ import main
from raydsge.studies import catalogue
from tests.docs.pages import examples, raydsge_words


@pytest.fixture
def words(tmp_path, monkeypatch, empty_store):
    monkeypatch.chdir(tmp_path)
    shutil.copy(empty_store, tmp_path)
    module, experiment, command = examples("docs/development.md")
    for file in (module, experiment):
        (tmp_path / file.name).parent.mkdir(parents=True)
        (tmp_path / file.name).write_text(file.text)
    monkeypatch.setattr(studies, "__path__", [*studies.__path__, str((tmp_path / module.name).parent)])
    catalogue.every.cache_clear()
    yield [*raydsge_words(command.text), "--config-dir", "conf"]
    del sys.modules["raydsge.studies.timing"]
    catalogue.every.cache_clear()
    catalogue.find.cache_clear()


def test_a_module_and_a_yaml_file_make_an_experiment(words, capsys):
    assert main([*words, "output=out"]) == 0
    pooled = pd.read_csv("out/timing.csv", index_col="model.params.rho")
    for rho in (0.5, 0.95):
        assert pooled["k"][rho] == raydsge.load_model("hansen").solve(params={"rho": rho}).irf("e_z", 60)["k"].argmax()
    assert main([*words, "--help"]) == 0 and "The period in which each response peaks" in capsys.readouterr().out
    assert main([*words, "model.order=2"]) == main([*words, "experiment=solve"]) == 2
    errors = capsys.readouterr().err
    assert "These responses are linear" in errors and "experiment=solve does not use horizon" in errors
