"""What Ray's autoscaler is doing. Ray has no stable interface for this, and publishes no limits."""

import json
from collections import Counter
from typing import NamedTuple


class Outlook(NamedTuple):
    starting: Counter[str]  # nodes that are requested or booting, by their type
    failures: dict[float, str]  # of launches: why, by when


def outlook() -> Outlook | None:
    """Empty on a cluster with no autoscaler. None if this Ray will not say."""
    found: list[Outlook | None] = []
    for ask in (_second_version, _first_version):
        try:
            found.append(ask())
        except Exception:  # An upgrade may change either of them.
            found.append(None)
    return next((answer for answer in found if answer and any(answer)), found[0])


def _second_version() -> Outlook:
    import ray
    from ray.autoscaler.v2.sdk import get_cluster_status

    status = get_cluster_status(ray.get_runtime_context().gcs_address)
    starting = Counter(node.ray_node_type_name for node in status.pending_nodes)
    for launch in status.pending_launches:
        starting[launch.ray_node_type_name] += launch.count
    return Outlook(starting, {launch.failed_ts_s: launch.details for launch in status.failed_launches})


def _first_version() -> Outlook:
    from ray.experimental.internal_kv import _internal_kv_get

    report = json.loads(_internal_kv_get("__autoscaling_status"))["autoscaler_report"]
    starting = Counter(kind for _, kind, _ in report["pending_nodes"]) + Counter(report["pending_launches"])
    failures = {
        record["last_checked_timestamp"]: record["unavailable_node_information"]["description"]
        for record in report["node_availability_summary"]["node_availabilities"].values()
        if not record["is_available"]
    }
    return Outlook(starting, failures)
