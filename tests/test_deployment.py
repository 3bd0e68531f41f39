"""What the files in docker/ promise. docs/deployment.md says how they were validated beyond this."""

import json
import re
from importlib.resources import files

import jsonschema
import yaml

from raydsge.runtime.environment import QUIET
from tests.support import ROOT

DOCKER = ROOT / "docker"


def test_the_image_is_not_root_and_is_as_quiet_as_a_local_run():
    text = (DOCKER / "Dockerfile").read_text()
    assert re.findall(r"^USER (.*)", text, re.MULTILINE) == ["1000"]
    settings = {name: value.strip('"') for name, value in re.findall(r"(\w+)=(\S*)", text.split("\nENV ")[1])}
    assert settings == QUIET | {"RAY_AUTH_MODE": "token"}


def test_compose_has_no_password_and_publishes_only_on_loopback():
    services = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"].values()
    ports = [port for service in services for port in service.get("ports", ())]
    secrets = [v for service in services for k, v in service["environment"].items() if re.search("PASSWORD|TOKEN", k)]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)
    assert secrets and all(re.fullmatch(r"\$\{\w+:\?.*\}", secret) for secret in secrets)


def test_the_launcher_file_fits_rays_schema():
    config = yaml.safe_load((DOCKER / "aws.yaml").read_text())
    jsonschema.validate(config, json.loads((files("ray") / "autoscaler" / "ray-schema.json").read_text()))
    assert config["available_node_types"]["spot"]["node_config"]["InstanceMarketOptions"] == {"MarketType": "spot"}


def test_kuberay_scales_from_zero_with_a_token():
    _, cluster = yaml.safe_load_all((DOCKER / "kuberay.yaml").read_text())
    (workers,) = cluster["spec"]["workerGroupSpecs"]
    assert (workers["replicas"], workers["minReplicas"]) == (0, 0)
    assert cluster["spec"]["enableInTreeAutoscaling"] and cluster["spec"]["authOptions"] == {"mode": "token"}
