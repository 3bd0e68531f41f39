"""Send SIGTERM to the drivers on this head, and wait while they save. kuberay.yaml runs it before Ray is stopped."""

import time
from contextlib import suppress

import psutil
from ray.util.state import list_jobs, list_nodes

PATIENCE = 60  # seconds, within kuberay.yaml's terminationGracePeriodSeconds


def is_alive(driver: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return driver.status() != psutil.STATUS_ZOMBIE
    return False


if __name__ == "__main__":
    deadline, drivers = time.monotonic() + PATIENCE, []
    heads = {node.node_ip for node in list_nodes(filters=[("is_head_node", "=", True)])}
    for job in list_jobs(filters=[("status", "=", "RUNNING")], detail=True, limit=1000):
        if job.driver_info and job.driver_info.node_ip_address in heads:
            with suppress(psutil.NoSuchProcess):
                drivers.append(psutil.Process(int(job.driver_info.pid)))
                drivers[-1].terminate()
    while any(map(is_alive, drivers)) and time.monotonic() < deadline:
        time.sleep(0.2)
