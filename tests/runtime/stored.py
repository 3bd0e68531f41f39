"""The run of format 1 that every version must open and resume. Its archive is never made again."""

from pathlib import Path
from zipfile import ZipFile

ARCHIVE = Path(__file__).with_name("stored_run.zip")


def unpack(folder):
    """The model, the data, `command.txt` and the run's folder `out`."""
    with ZipFile(ARCHIVE) as archive:
        archive.extractall(folder)
    return folder


def command():
    with ZipFile(ARCHIVE) as archive:
        return archive.read("command.txt").decode().split()
