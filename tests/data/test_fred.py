"""Downloads, from a local server that replies as FRED does."""

import hashlib
import io
import json
import threading
import time
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from raydsge.data import fred
from raydsge.errors import UserError
from raydsge.problems.observables import read_observables
from raydsge.runtime.config.grid import expand

OLD = b"DATE,OLD\r\n2000-01-01,1\r\n2000-04-01,.\r\n2000-07-01,4\r\n2000-10-01,8\r\n"
NEW = b"observation_date,NEW\n" + b"".join(
    b"2000-%02d-01,%s\n" % (m, b"" if m == 8 else b"%d" % m) for m in range(1, 13)
)
PAGE = b"<!DOCTYPE html><html><body>Error, 2000</body></html>"


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("README.txt", "About")
        for name, contents in files.items():
            archive.writestr(f"{name}.csv", contents)
    return buffer.getvalue()


@pytest.fixture
def server(tmp_path, monkeypatch):
    """`replies` lists what each id gets in turn: a body, a status, or a delay. The last is repeated."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(name := self.path.partition("?id=")[2])
            queue = server.replies.get(name, [404])
            reply = queue.pop(0) if len(queue) > 1 else queue[0]
            if isinstance(reply, float):
                return time.sleep(reply)
            self.send_response(200 if isinstance(reply, bytes) else reply)
            self.end_headers()
            self.wfile.write(reply if isinstance(reply, bytes) else PAGE)

        def log_message(self, *_):
            pass

    monkeypatch.setattr(fred, "_PAUSE_SECONDS", 0.0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.asked, server.replies = [], {"OLD": [OLD], "NEW": [NEW]}
    server.client = fred.Fred(f"http://127.0.0.1:{server.server_port}/fredgraph.csv", tmp_path, 5.0)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def observables(server, *words, wanted):
    where = [f"fred.url={server.client.url}", f"fred.cache={server.client.cache}"]
    return read_observables(expand(["experiment=estimate", *where, *words]).cells[0].settings, wanted)


def test_both_layouts_become_quarters_with_one_request_for_each_series(server):
    found = observables(server, "data=fred", "data.observables.x=NEW/OLD", wanted=["x", "NEW"])
    expected = np.array([[2, 2], [np.nan, 5], [np.nan, np.nan], [11 / 8, 11]])
    assert found.sample[["x", "NEW"]].to_numpy() == pytest.approx(expected, nan_ok=True)
    assert server.asked == ["NEW", "OLD"] and hashlib.sha256(OLD).hexdigest()[:12] in found.notes[0]


def test_the_cache_keeps_the_date_and_hash_and_is_checked(server, tmp_path):
    first = server.client.get(["OLD"])["OLD"]
    assert server.client.get(["OLD"])["OLD"].table.equals(first.table) and server.asked == ["OLD"]
    stored = json.loads((tmp_path / "OLD.json").read_text())
    assert (stored["date"], stored["sha256"]) == (time.strftime("%Y-%m-%d"), hashlib.sha256(OLD).hexdigest())
    (tmp_path / "OLD.json").write_text(json.dumps(stored | {"csv": stored["csv"].replace(",8", ",9")}))
    with pytest.warns(UserWarning, match="damaged"):
        assert server.client.get(["OLD"])["OLD"].table.equals(first.table)
    server.client._replace(refresh=True).get(["OLD"])
    assert len(server.asked) == 3


@pytest.mark.parametrize("replies", [[PAGE, 503, OLD], [1.5, OLD], [zipped(monthly=NEW, quarterly=OLD)]])
def test_error_pages_and_timeouts_are_retried_and_archives_opened(server, replies):
    server.replies["OLD"] = replies
    assert server.client._replace(timeout=0.5).get(["OLD"])["OLD"].table["OLD"].iloc[-1] == 8


@pytest.mark.parametrize(("reply", "message"), [(PAGE, "error page"), (NEW, "error page"), (404, "no series 'OLD'")])
def test_a_bad_reply_is_reported_and_never_cached(server, tmp_path, reply, message):
    server.replies["OLD"] = [reply]
    with pytest.raises(UserError, match=message):
        server.client.get(["OLD"])
    assert not list(tmp_path.iterdir()) and len(server.asked) <= 3


def test_a_name_that_is_no_mnemonic_is_never_sent(server):
    with pytest.raises(UserError, match="not a FRED mnemonic"):
        server.client.get(["OLD", "../x&id=y"])
    assert not server.asked


def test_offline_the_message_lists_every_series(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(UserError, match=r"GDPC1, CNP16OV, COMPNFB, GDPDEF, FEDFUNDS\..*data\.file="):
        observables(server, "data=aruoba2017", wanted=["ffr"])
