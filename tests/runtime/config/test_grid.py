import itertools
from unittest.mock import Mock

import pytest
from omegaconf import OmegaConf

from raydsge import UserError
from raydsge.runtime.config import composer
from raydsge.runtime.config.grid import expand
from raydsge.runtime.display import counting


def swept(*words, folders=()):
    return [cell.swept for cell in expand(words, folders).cells]


def test_a_setting_replaces_the_experiments_axis():
    assert len(swept()) == 4
    assert swept("data.window=1960Q1:2007Q4") == [{"model.order": 1}, {"model.order": 2}]
    assert len(swept("data.window=1960Q1:2007Q4,1984Q1:2007Q4,1990:2000", "seed=range(2)")) == 12


def test_groups_parameters_and_paths():
    cells = expand(
        [
            "experiment=estimate",
            "filter=kalman,bootstrap",
            "model.params.tau=1,2.5,1",
            "data.file=my data (é).csv",
        ]
    ).cells
    assert [(c.settings.filter.name, c.settings.model.params["tau"]) for c in cells] == [
        ("kalman", 1), ("kalman", 2.5), ("bootstrap", 1), ("bootstrap", 2.5),
    ]  # fmt: skip
    assert cells[0].settings.data.file == "my data (é).csv"
    assert expand(["data.file='a,b.csv'", "output=007"]).cells[0].settings.data.file == "a,b.csv"


def test_a_users_experiment(tmp_path):
    (tmp_path / "experiment").mkdir()
    file = tmp_path / "experiment" / "mine.yaml"
    body = "defaults:\n  - override /model: hansen\nsampler: {draws: 77}\ngrid:\n  model.params.rho: [0.5, 0.9]\n"
    file.write_text("# @package _global_\n" + body)
    cells = expand(["experiment=mine", "scale=smoke"], [tmp_path]).cells
    assert [(c.settings.model.name, c.settings.sampler.draws, c.settings.model.params) for c in cells] == [
        ("hansen", 77, {"rho": 0.5}),
        ("hansen", 77, {"rho": 0.9}),
    ]
    for text, message in [
        ("# @package _global_\nsampler: {drwas: 7}", "mine.yaml: There is no setting 'sampler.drwas'"),
        ("# @package _global_\nsampler: {draws: 7", "Cannot read .*mine.yaml"),
        ("sampler: {draws: 7}", "must begin with the line"),
    ]:
        file.write_text(text)
        with pytest.raises(UserError, match=message):
            expand(["experiment=mine"], [tmp_path])
    file.rename(file.with_name("solve.yaml"))
    with pytest.raises(UserError, match="name of a built-in"):
        expand(["experiment=solve"], [tmp_path])


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("sampler.drows=5", "no setting 'sampler.drows'. Did you mean 'sampler.draws'"),
        ("smapler.draws=5", "Did you mean 'sampler.draws'"),
        ("seed.x=1", "no setting 'seed.x'"),
        ("experiment=estmate", "Did you mean 'estimate'"),
        ("model=my.mod", "model.file=PATH"),
        ("sampler.draws=many", "sampler.draws=many is not valid"),
        ("sampler.chains=0", "greater than 0"),
        ("model.order=3", "1 or 2"),
        ("model.params.tau=high", "model.params.tau=high is not valid"),
        ("cluster.cpus=1,2", "cannot be swept"),
        ("seed=range(1000000000)", "the limit is 10,000"),
        ("seed=[1", "Cannot read"),
        ("estimate", "name=value"),
    ],
)
def test_mistakes(word, message):
    with pytest.raises(UserError, match=message):
        expand([word])


def test_interpolations_follow_each_cell_though_omegaconf_runs_only_for_new_ones(monkeypatch):
    for word in ("sampler.draws=${seed}", "sampler.draws='${oc.select:${oc.env:WHICH},7}'"):
        monkeypatch.setenv("WHICH", "seed")
        cells = expand(["experiment=estimate", "seed=30,40", word]).cells
        assert [cell.settings.sampler.draws for cell in cells] == [30, 40]
    calls, create = [], OmegaConf.create
    monkeypatch.setattr(
        composer, "OmegaConf", Mock(wraps=OmegaConf, create=lambda tree: calls.append(1) or create(tree))
    )
    cells = expand(
        ["experiment=estimate", "seed=range(50)", "scale=smoke,paper", "sampler.draws=${scale.smc_draws}"]
    ).cells
    assert len(calls) == 2 and all(cell.settings.sampler.draws == cell.settings.scale.smc_draws for cell in cells)


def test_a_large_grid_shows_signs_of_life(monkeypatch, capsys):
    monkeypatch.setattr(counting, "time", Mock(monotonic=itertools.count().__next__))  # A cell takes a second.
    expand(["experiment=estimate", "seed=range(20)"])
    assert capsys.readouterr().out == "Expanding the grid: 3 of 20 cells.\nExpanding the grid: 13 of 20 cells.\n"
