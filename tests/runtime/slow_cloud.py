"""Ray's real autoscaler on this machine, with a provider whose nodes take time to boot."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from ray.autoscaler._private.fake_multi_node.node_provider import FAKE_HEAD_NODE_ID, FakeMultiNodeProvider
from ray.autoscaler.node_launch_exception import NodeLaunchException

STORE = 100 * 2**20


class SlowProvider(FakeMultiNodeProvider):
    """It runs in the autoscaler's process. While the file `sold_out` exists, it has no nodes to give."""

    def create_node_with_resources_and_labels(self, node_config, tags, count, resources, labels):
        if Path(self.provider_config["sold_out"]).exists():
            raise NodeLaunchException("InsufficientInstanceCapacity", "There is no spot capacity.", None)
        time.sleep(self.provider_config["boot"])
        # On Linux a process dies with the thread that started it, so the autoscaler's own threads will not do.
        done, create = threading.Event(), super().create_node_with_resources_and_labels

        def launch():
            try:
                create(node_config, tags, count, resources | {"TPU": 0}, labels)
            finally:
                done.set()
            threading.Event().wait()

        threading.Thread(target=launch, daemon=True).start()
        done.wait()

    def non_terminated_nodes(self, tag_filters):
        """Like a cloud, it lists no spot node that was taken away."""
        with self.lock:
            for name, entry in list(self._nodes.items()):
                if "node" in entry and entry["node"].all_processes["raylet"][0].process.poll() is not None:
                    self.terminate_node(name)
            return super().non_terminated_nodes(tag_filters)


class Cloud:
    def __init__(self, head, address, sold_out):
        self.head, self.address, self.sold_out = psutil.Process(head.pid), address, sold_out

    def workers(self):
        """The raylet of each worker node."""
        found = []
        for child in self.head.children(recursive=True):
            with suppress(psutil.Error):
                is_worker = child.name() == "raylet" and child.ppid() != self.head.pid
                found += [child] * (is_worker and child.status() != psutil.STATUS_ZOMBIE)
        return found

    def lose_every_worker(self):
        for raylet in self.workers():
            for process in [raylet, *raylet.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()


@contextmanager
def slow_cloud(boot, version=2, nodes=2):
    """A head with no cores, and up to `nodes` workers of one core."""
    # The autoscaler imports this module, and has no use for these.
    from raydsge.runtime.cluster.connection import private_home
    from tests.runtime.commands import SHORT, end_tree, free_port, wait_until

    with tempfile.TemporaryDirectory(prefix="ray", dir=SHORT, ignore_cleanup_errors=True) as folder:
        home, port = Path(folder), free_port()
        address, config, log = f"127.0.0.1:{port}", home / "cloud.json", home / "head.log"
        config.write_text(json.dumps(_config(address, boot, nodes, home / "sold_out")))
        environment = os.environ | private_home(home) | {
            "PYTHONPATH": str(Path(__file__).parents[2]),
            "RAY_TMPDIR": folder,
            "RAY_AUTH_MODE": "token",
            "RAY_FAKE_CLUSTER": "1",
            "RAY_enable_autoscaler_v2": str(version - 1),
            "RAY_CLOUD_INSTANCE_ID": FAKE_HEAD_NODE_ID,
            "RAY_OVERRIDE_NODE_ID_FOR_TESTING": FAKE_HEAD_NODE_ID,
            "AUTOSCALER_UPDATE_INTERVAL_S": "5" if boot > 100 else "1",
        }  # fmt: skip
        command = [
            *(sys.executable, "-m", "ray.scripts.scripts", "start", "--head", "--block", f"--port={port}"),
            *("--num-cpus=0", "--num-gpus=0", '--resources={"TPU": 0}', f"--object-store-memory={STORE}"),
            *("--include-dashboard=false", "--dashboard-agent-listen-port=0", f"--autoscaling-config={config}"),
            *("--min-worker-port=0", "--max-worker-port=0", f"--ray-client-server-port={free_port()}"),
        ]
        with log.open("wb") as output:
            head = subprocess.Popen(command, env=environment | {"PYTHONUNBUFFERED": "1"}, stdout=output, stderr=output)
        try:
            wait_until(lambda: b"will now block" in log.read_bytes() or head.poll() is not None)
            assert head.poll() is None, log.read_text()
            yield Cloud(head, address, home / "sold_out")
        finally:
            end_tree(head)


def _config(address, boot, nodes, sold_out):
    flags = ("use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check", "launch_multiple")
    provider = {"type": "external", "module": "tests.runtime.slow_cloud.SlowProvider", "gcs_address": address}
    commands = ("initialization", "setup", "head_setup", "worker_setup", "head_start_ray", "worker_start_ray")
    spot = {"resources": {"CPU": 1, "object_store_memory": STORE}, "min_workers": 0, "max_workers": nodes}
    return {
        "cluster_name": "slow",
        "max_workers": nodes,
        "upscaling_speed": 4.0,
        "idle_timeout_minutes": 0.25 if boot > 100 else 0.1,
        "provider": provider | dict.fromkeys(flags, True) | {"boot": boot, "sold_out": str(sold_out)},
        "head_node_type": "ray.head.default",
        "available_node_types": {
            "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
            "spot": spot | {"node_config": {}},
        },
        "auth": {},
        "file_mounts": {},
        "cluster_synced_files": [],
        **{f"{name}_commands": [] for name in commands},
    }
