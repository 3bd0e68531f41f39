"""The files of a whole run: `cells.csv`, the pooled tables and figures, and the report."""

from raydsge.report.cells import overview
from raydsge.report.page import render
from raydsge.report.pooled import pool
from raydsge.report.tables import to_csv
from raydsge.runtime.storage.files import InUseError, write_atomically
from raydsge.runtime.storage.folder import RunFolder
from raydsge.studies.study import pooled_files


def write_summary(folder: RunFolder, run_ids: dict[str, str]) -> str:
    """Returns a message if files are open elsewhere. The others are written all the same."""
    cells, axes = folder.ended(), folder.run.axes
    table = overview(cells, axes).assign(mlflow_run_id=[run_ids.get(cell.name) for cell in cells])
    in_use = []

    def write(path: str, contents: bytes) -> None:
        try:
            write_atomically(folder.root / path, contents)
        except InUseError as error:
            in_use.append(str(error))

    write("cells.csv", to_csv(table))
    pooled = pool(folder.root, cells, axes, pooled_files(folder.studies))
    drawings = {name: drawn for s in folder.studies for name, drawn in s.side_by_side(folder.root, cells, axes).items()}
    pooled |= {f"figures/{name}.png": drawing.png() for name, drawing in drawings.items()}
    for path, contents in pooled.items():
        write(path, contents)
    write("report.html", render(folder.root, folder.run.experiment, cells, axes, pooled))
    return "\n".join(in_use)
