"""A real Slurm of two nodes. Each has its own network, processes and host name, and one cable joins them."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil

from tests.runtime.commands import end_tree, wait_until

IS_POSSIBLE = sys.platform == "linux" and os.geteuid() == 0 and all(map(shutil.which, ("slurmctld", "slurmd", "ip")))
HOSTS = "127.0.0.1 localhost\n10.78.0.1 node1\n10.78.0.2 node2\n"
CONFIG = """
ClusterName=test
SlurmctldHost=node1
SlurmUser=root
AuthType=auth/none
CredType=cred/none
AuthInfo=cred_expire=10
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/pgid
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=sched_interval=2
SlurmdParameters=config_overrides
ReturnToService=2
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/%n
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/%n.pid
NodeName=node[1-2] CPUs=1 RealMemory=8000
PartitionName=all Nodes=ALL Default=YES State=UP
"""


class Node:
    def __init__(self, name, folder):
        spaces = ["--net", "--uts", "--pid", "--mount-proc", "--kill-child"]
        # The shell is the node's first process, which adopts orphans.
        self.holder = subprocess.Popen(["unshare", *spaces, "bash", "-c", "sleep infinity & wait"])
        self.pid = wait_until(lambda: psutil.Process(self.holder.pid).children(recursive=True)[1:])[0].pid
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")} | {
            "SLURM_CONF": str(folder / "slurm.conf"),
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        }
        self.run("bash", "-ec", f"hostname {name}; ip link set lo up; mount --bind {folder}/hosts /etc/hosts")

    def run(self, *command, folder="/"):
        inside = ["nsenter", f"--target={self.pid}", "--net", "--uts", "--pid", "--mount", f"--wdns={folder}"]
        return subprocess.check_output([*inside, *map(str, command)], env=self.environment, text=True).strip()


@contextmanager
def slurm(folder):
    """Yields the first node, on which to run Slurm's commands."""
    (folder / "hosts").write_text(HOSTS)
    (folder / "slurm.conf").write_text(CONFIG.format(folder=folder))
    nodes = []
    try:
        nodes.extend(Node(name, folder) for name in ("node1", "node2"))
        cable = f"ip link add eth0 netns {nodes[0].pid} type veth peer eth0 netns {nodes[1].pid}"
        subprocess.run(cable.split(), check=True)
        for number, node in enumerate(nodes, start=1):
            node.run("bash", "-ec", f"ip address add 10.78.0.{number}/24 dev eth0; ip link set eth0 up")
            for daemon in ("slurmctld", "slurmd")[number - 1 :]:
                node.run("bash", "-c", f"{daemon} -D > {folder}/{daemon}{number}.log 2>&1 &")
        wait_until(lambda: nodes[0].run("sinfo", "--noheader", "--format=%D %t") == "2 idle")
        yield nodes[0]
    finally:
        for node in nodes:
            end_tree(node.holder)
