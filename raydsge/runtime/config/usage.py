"""Where the configuration lives, and the text of `--help`. This module must stay quick to import."""

import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
#: A wheel carries the folder inside the package, and a checkout beside it.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

_HELP = """\
Estimate DSGE models from Dynare .mod files, on Ray, tracked in MLflow.

  python -m raydsge                      the quickstart
  python -m raydsge experiment=estimate model.file=my.mod data.file=my.csv
  python -m raydsge ui [--port N]        MLflow's UI on the same store, by default on port 5000

Experiments:
{experiments}

Common settings (a comma sweeps one, as in model.order=1,2):
  model=NAME, model.file=PATH    {models}, or your own
  model.order=1|2                order of approximation
  model.params.NAME=VALUE        fix a parameter
  model.defines.NAME=VALUE       set a macro variable
  data.file=PATH                 a CSV, Excel, Parquet or MATLAB file with a column for each observable
  data.observables.NAME=FORMULA  such as "400*dlog(CPI)"
  series=COLUMN                  the series, in a study of one
  data.window=1960Q1:2007Q4      first and last period
  data.measurement_error_share=0.1
                                 measurement errors, as a share of each sample variance
  filter=NAME                    {filters}; filter.particles=N|auto, filter.shards=N
  sampler=NAME                   {samplers}; sampler.chains=N, sampler.draws=N
  scale=smoke|standard|paper     a check, usable results, or the published sizes
  seed=N                         fixes every result
  output=FOLDER                  the run's folder; the same command resumes it
  remake=true                    make the cells of an earlier release again
  tracking.uri=URI               an MLflow store or server
  cluster.address=HOST:PORT      an existing Ray cluster
  cluster.cpus=N                 or the size of the private local one

Options:
  --config-dir DIR               your own experiments, as DIR/experiment/NAME.yaml
  --version, --help

Exit status: 0 if every cell finished, 1 if some failed, 2 for a mistake in the command or its files."""


def options(group: str, folders: Sequence[Path] = ()) -> dict[str, Path]:
    """A configuration group's files, by name: the built-in ones, and those in the user's folders."""
    return {path.stem: path for folder in (CONF, *folders) for path in sorted((folder / group).glob("*.yaml"))}


def help_text(folders: Sequence[Path]) -> str:
    experiments = [f"  {name:<20} {_purpose(path)}" for name, path in options("experiment", folders).items()]
    names = {f"{group}s": ", ".join(options(group, folders)) for group in ("model", "filter", "sampler")}
    return _HELP.format(experiments="\n".join(experiments), **names)


def quoted(word: str) -> str:
    """A word as the user would type it in this system's shell."""
    return subprocess.list2cmdline([word]) if sys.platform == "win32" else shlex.quote(word)


def _purpose(path: Path) -> str:
    """The first comment in an experiment's file."""
    lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    return next((line.lstrip("# ") for line in lines if line.startswith("#") and "@package" not in line), "")
