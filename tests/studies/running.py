"""Running a study in this process, and reading what it wrote."""

import io

import pandas as pd

from raydsge.runtime.config.grid import expand
from raydsge.runtime.storage.writer import write
from raydsge.stages.inline import InlineRunner, complete
from raydsge.studies.catalogue import open_study


def study(*words):
    (cell,) = expand(words).cells
    return open_study(cell.settings)


def outcome_of(*words):
    """As the writer leaves it."""
    return write(complete(study(*words).run(InlineRunner())))


def table(outcome, file, index=0):
    return pd.read_csv(io.BytesIO(outcome.files[file]), index_col=index)


def data_file(folder, start="1900Q1", **columns):
    """The word that names a new quarterly file."""
    frame = pd.DataFrame(columns)
    frame.set_axis(pd.period_range(start, periods=len(frame), freq="Q", name="date")).to_csv(folder / "data.csv")
    return f"data.file={folder / 'data.csv'}"
