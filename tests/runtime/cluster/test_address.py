"""Each wrong address gets its real cause, and at once."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from unittest.mock import Mock

import psutil
import pytest

import raydsge
from raydsge import UserError
from raydsge.__main__ import main
from raydsge.runtime.cluster.address import check_address, check_membership, cluster_address, why_refused
from tests.runtime.commands import DATA, ESTIMATE


@pytest.mark.parametrize("words", [[], ["cluster.address=auto"]])
@pytest.mark.parametrize(
    ("address", "cause"),
    [("http://127.0.0.1:8265", "Ray's dashboard"), ("ray://127.0.0.1:10001", "Ray Client"), ("head", "not HOST:PORT")],
)
def test_a_wrong_variable_is_named(work, monkeypatch, capsys, words, address, cause):
    monkeypatch.chdir(work)
    monkeypatch.setenv("RAY_ADDRESS", address)
    assert main([*ESTIMATE, *words]) == 2
    error = capsys.readouterr().err
    assert f"RAY_ADDRESS={address} is" in error and cause in error and "ray job submit" in error
    assert cluster_address("local") is None


def test_shards_in_python_check_the_address_too(work, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "http://127.0.0.1:8265")
    with pytest.raises(UserError, match="Ray's dashboard"):
        raydsge.load_model(work / "my.mod").likelihood(DATA, "bootstrap", particles=10, shards=2)()


def test_the_dashboards_port_is_recognised():
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as server:
        server.handle_error = lambda *_: None  # The check hangs up after five bytes.
        threading.Thread(target=server.handle_request).start()
        with pytest.raises(UserError, match=r"cluster.address=.* is a web address"):
            check_address(f"127.0.0.1:{server.server_port}")


@pytest.mark.parametrize(
    ("running", "is_member"),
    [
        (["vim", "start", "raylet"], False),
        (None, False),  # another user's, which may not be read
        (["/env/ray/core/src/ray/raylet/raylet", "--node_id=1"], True),
        (["/env/bin/python", "/env/bin/ray", "start", "--address=head:6379"], True),
        (["python", "-m", "ray.scripts.scripts", "start"], True),
    ],
)
def test_a_login_node_is_told_that_it_has_no_ray(monkeypatch, running, is_member):
    monkeypatch.setattr(psutil, "process_iter", lambda _: [Mock(info={"cmdline": running})])
    try:
        check_membership("head:6379")
    except UserError as error:
        assert not is_member and "login node" in str(error) and "ray start --address=head:6379" in str(error)
    else:
        assert is_member


def test_a_node_of_another_cluster_is_no_help():
    error = ConnectionError("Failed to connect to Ray cluster at head:6379")
    error.__cause__ = RuntimeError("No node info found matching attributes: '' when trying to resolve node")
    assert "login node" in str(why_refused("head:6379", error))
