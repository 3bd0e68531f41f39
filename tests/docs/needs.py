"""What the manual's examples need and do not show: the reader's files, smaller sizes, and excuses."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

import raydsge
from tests.docs.pages import ROOT

MODEL = Path(__file__).with_name("my.mod")

_INSTALLS = "It installs packages, from the network."
_SUITE = "It runs these tests."
_WINDOWS = "It is for Windows."
_SLURM = "It needs Slurm. tests/runtime/cluster/test_slurm.py runs the recipes on one."
_DOCKER = "It needs a Docker engine. docker/try_image.py and docker/two_hosts.py try the image and the commands."
_AWS = "It needs an AWS account. tests/test_deployment.py checks the file."
_KUBERNETES = "It needs a Kubernetes cluster. tests/test_deployment.py checks the file."

#: The commands that cannot run here, by page and by how they begin. What they pass to raydsge is still validated.
EXCUSES = {
    "README.md": {"make ": _INSTALLS, "pip install ": _INSTALLS},
    "docs/cluster.md": {"ray job submit ": "It needs a head with a dashboard. docker/two_hosts.py submits to one."},
    "docs/deployment.md": {
        "docker ": _DOCKER,
        "cd docker": _DOCKER,
        "export POSTGRES_PASSWORD=": _DOCKER,
        "kubectl ": _KUBERNETES,
        "HEAD=$(kubectl ": _KUBERNETES,
        "python -m raydsge output=first": "It is typed in the head's pod. The README runs the same quickstart.",
        "aws ": _AWS,
        "ray ": _AWS,
    },
    "experiments/README.md": {
        "python -m experiments.collection FOLDER --cache": "It needs Dynare. tests/test_collection.py has the rest."
    },
    "docs/platforms.md": {
        "py -m venv": _WINDOWS,
        ".venv\\Scripts\\activate": _WINDOWS,
        "pip install ": _INSTALLS,
        "python -m raydsge": "The README runs the same quickstart.",
        "python tests/loopback.py": _SUITE,
    },
    "docs/slurm.md": {"sbatch ": _SLURM},
    "docs/tracking.md": {"sbatch ": _SLURM},
}

#: Studies that run at their own sizes. Any other gets scale=smoke, unless its command names a scale.
QUICK_STUDIES = {"solve", "projection"}

#: Replacements in a page's examples, for the sizes that scale=smoke leaves too large.
CUTS = {
    "docs/performance.md": {"sampler.draws=100000": "sampler.draws=500 sampler.most_climbs=1"},
    "docs/tutorial.md": {"sampler.draws=4000": "sampler.draws=200"},
    "docs/run-folder.md": {"sampler.draws=30000": "sampler.draws=600"},
}

#: Runs that a page takes for granted, by the folder that it names.
EARLIER_RUNS = {"runs/quickstart-20260101-120000": ["data.window=1984Q1:2007Q4", "model.order=1"]}


def _sample(model, first, last, noise=0.0):
    model, dates = raydsge.load_model(model), pd.period_range(first, last, freq="Q", name="date")
    table = model.solve(order=2).simulate(len(dates), seed=0)[list(model.observables)].set_axis(dates)
    return table + noise * np.random.default_rng(1).standard_normal(table.shape)


def _levels(path):
    """Series under FRED's names, from which data.md's formulas give back a sample of the default model."""
    sample = _sample("an_schorfheide", "1950Q1", "1979Q4")
    levels = {"GDPC1": np.exp(sample["ygr"].cumsum() / 100), "CPI": np.exp(sample["infl"].cumsum() / 400)}
    pd.DataFrame(levels).assign(CNP16OV=1.0, TB3MS=sample["ffr"], FEDFUNDS=sample["ffr"]).to_csv(path)


def _random_walk(path):
    pd.DataFrame({"y": np.random.default_rng(0).normal(0.5, 1, 80).cumsum()}).to_csv(path, index=False)


def _collection(folder):
    folder.mkdir()
    shutil.copy(MODEL, folder / "US_mine.mod")


#: The reader's files. A page gets those that its examples name, unless it shows them.
FILES = {
    "my.mod": lambda path: shutil.copy(MODEL, path),
    "my.csv": lambda path: _sample(MODEL, "1959Q1", "2007Q4", noise=0.25).to_csv(path),
    "sw2007.csv": lambda path: _sample("smets_wouters", "1960Q1", "2004Q4").to_csv(path),
    "levels.csv": _levels,
    "gdp.csv": _random_walk,
    "FOLDER": _collection,
    "examples": lambda path: shutil.copytree(ROOT / "examples", path),
}
