"""Run a sharded sweep on two hosts, against an MLflow server on PostgreSQL, with no Docker engine.

    sudo .venv/bin/python docker/two_hosts.py

The hosts are network, mount and host-name namespaces joined by one cable, with no route beyond it. Each has
a private working directory. They run the very commands of compose.yaml, in the image's environment. All of
it lives in a process namespace of its own, so it ends with this script.

It needs Linux, root, Debian's postgresql and iproute2, and the package's `cluster` extra.
"""

import json
import os
import re
import secrets
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml

HERE = Path(__file__).resolve().parent
SERVICES = yaml.safe_load((HERE / "compose.yaml").read_text())["services"]
HOSTS = "127.0.0.1 localhost\n10.77.0.1 head postgres mlflow\n10.77.0.2 worker\n"
SWEEP = (
    "python -m raydsge experiment=estimate model.file=my.mod data.file=my.csv data.window=1:16,17:32 scale=smoke "
    "filter=bootstrap filter.particles=2000 filter.shards=2 sampler.chains=1 sampler.draws=40 sampler.burn_in=10"
)
# This runs on the worker, which has none of the driver's files.
INSPECT = """
import json, sys, raydsge
run = raydsge.load_run(sys.argv[1])
print(json.dumps(run.posterior().posterior.to_array().values.tolist()))
"""
CHAINS_RAN_ON = """
import json, ray
ray.init(logging_level="ERROR", log_to_driver=False)
names = {node["NodeID"]: node["NodeManagerHostname"] for node in ray.nodes()}
actors = ray._private.state.actors().values()
print(json.dumps(sorted({names[a["Address"]["NodeID"]] for a in actors if a["ActorClassName"] == "ShardActor"
                         and a["Address"]["NodeID"] in names})))
"""


class Host:
    def __init__(self, name: str, private: Path, environment: dict[str, str]) -> None:
        self.name, self.private, self.environment = name, private, environment
        self.pid = subprocess.Popen(["unshare", "--net", "--mount", "--uts", "sleep", "infinity"]).pid
        while Path(f"/proc/{self.pid}/comm").read_text() != "sleep\n":
            time.sleep(0.05)
        self.run(
            f"hostname {name}; ip link set lo up; mount -t tmpfs tmpfs {private}; mount -t tmpfs tmpfs /dev/shm; "
            f"cd {private}; echo '{{}}' > ray_bootstrap_config.yaml; printf {shlex.quote(HOSTS)} > hosts; "
            "mount --bind hosts /etc/hosts"
        )

    def _enter(self, command: str) -> list[str]:
        return [
            "nsenter",
            f"--target={self.pid}",
            "--net",
            "--mount",
            "--uts",
            "bash",
            "-ec",
            f"cd {self.private}; {command}",
        ]

    def run(self, command: str, **extra: str) -> str:
        done = subprocess.run(self._enter(command), env=self.environment | extra, text=True, capture_output=True)
        if done.returncode:
            sys.exit(f"On {self.name}, this failed: {command}\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
        return done.stdout

    def serve(self, service: str, ready: str, **extra: str) -> None:
        """Start one of compose.yaml's services, and wait until the command `ready` succeeds."""
        print(f"Starting {service} on {self.name}.", flush=True)
        command = SERVICES[service]["command"][-1].replace("$$", "$")
        subprocess.Popen(self._enter(f"{command} > {service}.log 2>&1"), env=self.environment | extra)
        self.run(f"for i in $(seq 120); do {ready} && exit; sleep 1; done; cat {service}.log; exit 1", **extra)


def image_environment() -> dict[str, str]:
    block = (HERE / "Dockerfile").read_text().split("\nENV ")[1].split("\n\n")[0]
    return {name: value.strip('"') for name, value in re.findall(r"(\w+)=(\S*)", block)}


def start_postgres(host: Host, password: str) -> None:
    tools = max(Path("/usr/lib/postgresql").glob("*/bin"))
    host.run(
        f"install -d -o postgres database; printenv PGPASSWORD > password; PATH={tools}:$PATH; "
        "runuser -u postgres -- initdb -D database -U mlflow --auth=scram-sha-256 --pwfile=password; "
        "echo 'host all all samenet scram-sha-256' >> database/pg_hba.conf; "
        "runuser -u postgres -- pg_ctl start -w -D database -l database/log -o '-h postgres -k /dev/shm'; "
        "createdb -h postgres -U mlflow mlflow",
        PGPASSWORD=password,
    )


def main(private: Path) -> None:
    password, tracking = secrets.token_hex(16), SERVICES["head"]["environment"]["MLFLOW_TRACKING_URI"]
    environment = image_environment() | {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "HOME": str(private),
        "RAY_TMPDIR": str(private),
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "MLFLOW_TRACKING_URI": tracking,
        "CPUS": "1",  # so that two shards need both hosts
    }
    head, worker = (Host(name, private, environment) for name in ("head", "worker"))
    subprocess.run(f"ip link add eth0 netns {head.pid} type veth peer eth0 netns {worker.pid}".split(), check=True)
    for number, host in enumerate((head, worker), start=1):
        host.run(f"ip address add 10.77.0.{number}/24 dev eth0; ip link set eth0 up")
    start_postgres(head, password)
    head.serve(
        "mlflow", f"python -c 'import urllib.request as u; u.urlopen(\"{tracking}/health\")'", PGPASSWORD=password
    )
    address = SERVICES["head"]["environment"]["RAY_ADDRESS"]
    head.serve("head", "grep -q 'Ray runtime started' head.log", RAY_ADDRESS=address)
    head.run(shlex.join(SERVICES["head"]["healthcheck"]["test"][1:]))
    worker.serve("worker", "grep -q 'Ray runtime started' worker.log")

    reference = HERE.parent / "tests" / "reference" / "an_schorfheide"
    head.run(f"cp {reference}.mod my.mod; cut -d, -f2- {reference}.csv > my.csv")
    print("Running the sweep with cluster.address=.", flush=True)
    print(head.run(f"{SWEEP} cluster.address={address} output=direct | tail -n 4"))
    print("Running one of its cells again with ray job submit.", flush=True)
    job = f"cd {private} && {SWEEP} data.window=1:16 output=submitted"
    print(head.run(f"ray job submit --address http://127.0.0.1:8265 -- bash -c {shlex.quote(job)} | tail -n 8"))

    ids = [head.run(f"sed -n 2p {run}/cells.csv").strip().split(",")[-1] for run in ("direct", "submitted")]
    draws = [json.loads(worker.run(f"python -c {shlex.quote(INSPECT)} {run_id}")) for run_id in ids]
    hosts = json.loads(head.run(f"python -c {shlex.quote(CHAINS_RAN_ON)}", RAY_ADDRESS=address).splitlines()[-1])
    query = "select count(*) from runs where status = 'FINISHED'"
    runs = int(head.run(f"psql -h postgres -U mlflow -Atc {shlex.quote(query)}", PGPASSWORD=password))
    checks = {
        "Shards ran on both hosts": hosts == ["head", "worker"],
        "The worker has none of the driver's files": not worker.run("find . -name my.mod -o -name cells.csv"),
        "PostgreSQL holds two parent runs and three cells": runs == 5,
        "Both runs load by id on the worker, with the same draws": draws[0] == draws[1] and ids[0] != ids[1],
    }
    for check, passed in checks.items():
        print(f"{'ok    ' if passed else 'FAILED'} {check}")
    sys.exit(not all(checks.values()))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        main(Path(sys.argv[1]))
    # The folder's name is short because Ray's sockets live under it.
    with tempfile.TemporaryDirectory(prefix="hosts", dir="/tmp") as folder:
        Path(folder).chmod(0o755)
        isolate = ["unshare", "--net", "--pid", "--mount-proc", "--kill-child"]
        sys.exit(subprocess.run([*isolate, sys.executable, __file__, folder]).returncode)
