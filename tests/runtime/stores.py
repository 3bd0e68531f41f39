"""Run folders made by hand, and trackers driven on them without a study."""

import threading
from contextlib import contextmanager
from dataclasses import asdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from raydsge.report.cells import CellRecord
from raydsge.report.revisions import REVISION
from raydsge.runtime.storage.files import write_json
from raydsge.runtime.storage.folder import RunFolder, RunRecord
from raydsge.runtime.storage.writer import Written
from raydsge.runtime.tracking.store import open_store, store_uri
from raydsge.runtime.tracking.tracker import Tracker


def uri_in(project):
    return store_uri(f"sqlite:///{project / 'mlflow.db'}")


def client_in(project):
    return open_store(uri_in(project))


def make_folder(root, finished=("a", "b"), running=()):
    folder = RunFolder(root, RunRecord("solve"))
    write_json(root / "run.json", asdict(folder.run))
    for number, name in enumerate((*finished, *running), 1):
        folder.save(CellRecord(name, number, name, {"study": "solve"}, {}, {}, revision=REVISION))
    for name in finished:
        finish_cell(folder, name)
    return folder


def finish_cell(folder, name, **metrics):
    files = {"moments.csv": f"variable,sd\n{name},1\n".encode()}
    folder.finish(folder.cells[name], Written(files, {}, {}, metrics or {"sd/y": 1.0}, [], []))


def start_tracker(uri, folder, experiment="solve"):
    lines = []
    return Tracker(uri, experiment, folder, lines.append), lines


def track(uri, folder, experiment="solve", whole=True):
    """The cells' run ids, and what the tracker said."""
    tracker, lines = start_tracker(uri, folder, experiment)
    ids = tracker.drain()
    assert tracker.close("FINISHED") == whole, lines
    return ids, "\n".join(line for line in lines if not line.startswith("Waiting"))


def live_runs(client, experiment="solve"):
    """What the UI lists, by name."""
    runs = client.search_runs([client.get_experiment_by_name(experiment).experiment_id])
    assert len({run.info.run_name for run in runs}) == len(runs)
    return {run.info.run_name: run for run in runs}


def assert_whole(client, ids, experiment="solve", title="out"):
    runs = live_runs(client, experiment)
    assert runs[title].info.status == "FINISHED"
    for name, run_id in ids.items():
        assert (runs[name].info.run_id, runs[name].info.status) == (run_id, "FINISHED")
        assert runs[name].data.tags["mlflow.parentRunId"] == runs[title].info.run_id


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@contextmanager
def server_that_answers(status, body):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
