"""What the files in docker/ promise. docs/deployment.md says how they were validated beyond this."""

import json
import re
import runpy
import sys
import tomllib
from importlib.resources import files
from types import SimpleNamespace
from unittest.mock import Mock

import jsonschema
import pytest
import yaml
from packaging.requirements import Requirement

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


def test_the_image_has_the_ray_that_kuberay_names():
    _, cluster = yaml.safe_load_all((DOCKER / "kuberay.yaml").read_text())
    text = (DOCKER / "Dockerfile").read_text()
    assert re.findall(r"^ARG RAY_VERSION=(.*)", text, re.MULTILINE) == [cluster["spec"]["rayVersion"]]
    assert "ray[default]==${RAY_VERSION}" in text
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (ray,) = (item for item in map(Requirement, project["dependencies"]) if item.name == "ray")
    assert cluster["spec"]["rayVersion"] in ray.specifier


def test_the_image_has_the_programs_that_the_launcher_and_kuberay_call():
    (packages,) = re.findall(r"apt-get install (.*)", (DOCKER / "Dockerfile").read_text())
    assert {"openssh-client", "rsync", "tmux", "wget"} <= set(packages.split())


def test_kuberays_autoscaler_sees_a_head_without_cores_and_workers_to_add():
    from ray.autoscaler._private.kuberay.autoscaling_config import _derive_autoscaling_config_from_ray_cr

    _, cluster = yaml.safe_load_all((DOCKER / "kuberay.yaml").read_text())
    cluster["metadata"]["namespace"] = "default"
    types = _derive_autoscaling_config_from_ray_cr(cluster)["available_node_types"].values()
    assert [(kind["resources"]["CPU"], kind["max_workers"]) for kind in types] == [(0, 0), (4, 25)]


class Machines:
    """Stands in for `subprocess` in the launcher: it runs nothing, and answers as a new machine with Docker would."""

    def __init__(self):
        self.commands = []
        (home,) = re.findall(r"^ENV (HOME=.*)", (DOCKER / "Dockerfile").read_text(), re.MULTILINE)
        self.answers = {"command -v": "docker", ".Config.Env": json.dumps([home]), "printenv HOME": home[5:]}

    def check_output(self, command, **_):
        self.commands.append(" ".join(command))
        return next((text for key, text in self.answers.items() if key in self.commands[-1]), "").encode()

    def check_call(self, command, **_):
        self.check_output(command)

    def only(self, text):
        (number,) = (number for number, command in enumerate(self.commands) if text in command)
        return number


@pytest.mark.parametrize("node", ["head", "worker"])
def test_the_launcher_logs_in_pulls_and_mounts_the_token_where_ray_reads_it(node, tmp_path, monkeypatch):
    from ray.autoscaler._private import command_runner, commands, util
    from ray.autoscaler.node_provider import NodeProvider
    from ray.autoscaler.v2.instance_manager.config import AutoscalingConfig
    from ray.autoscaler.v2.instance_manager.ray_installer import RayInstaller

    class Provider(NodeProvider):
        tags = None

        def create_node(self, node_config, tags, count):
            self.tags = dict(tags)

        def non_terminated_nodes(self, _):
            return ["node"] if self.tags else []

        def set_node_tags(self, _, tags):
            self.tags.update(tags)

        def node_tags(self, _):
            return dict(self.tags)

        def is_terminated(self, _):
            return False

        def external_ip(self, _):
            return "127.0.0.1"

        internal_ip = external_ip

    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / ".ray").mkdir()
    (tmp_path / ".ray" / "auth_token").write_text("token")
    monkeypatch.setattr(command_runner, "run_cmd_redirected", lambda command, **_: machines.check_call(command))
    monkeypatch.setitem(sys.modules, "ray.autoscaler._private.aws.cloudwatch.cloudwatch_helper", Mock())  # boto3
    config = util.prepare_config(yaml.safe_load((DOCKER / "aws.yaml").read_text()))
    machines, provider = Machines(), Provider({}, "raydsge")
    if node == "head":
        commands.get_or_create_head_node(config, "aws.yaml", False, False, True, None, False, provider, machines)
    else:
        provider.tags = {}
        config["file_mounts"]["~/.ray/auth_token"] = "~/.ray/auth_token"  # as the launcher tells the head
        instance = SimpleNamespace(instance_type="spot", cloud_instance_id="node")
        RayInstaller(provider, AutoscalingConfig(config), machines).install_ray(instance, "127.0.0.1")

    steps = [machines.only(text) for text in ("docker login", "docker pull", "docker run", "ray start")]
    assert steps == sorted(steps)
    run, start = (machines.commands[step] for step in steps[2:])
    assert re.findall(r" -v \S+:(\S+)", run) == ["/home/ray/.ray/auth_token"]
    assert ("raydsge-work:/home/ray/work" in run) == ("RAY_enable_autoscaler_v2=1" in start) == (node == "head")
    assert "RAY_AUTH_MODE=token" in start


def test_each_kind_of_machine_has_a_role_that_can_pull_the_image():
    resources = yaml.safe_load((DOCKER / "aws-roles.yaml").read_text())["Resources"]
    profiles = [item["Properties"] for item in resources.values() if item["Type"].endswith("InstanceProfile")]
    roles = {profile["InstanceProfileName"]: resources[profile["Roles"][0]["Ref"]] for profile in profiles}
    for kind in yaml.safe_load((DOCKER / "aws.yaml").read_text())["available_node_types"].values():
        role = roles[kind["node_config"]["IamInstanceProfile"]["Name"]]
        assert any("ContainerRegistryReadOnly" in policy for policy in role["Properties"]["ManagedPolicyArns"])


def test_the_images_kernels_are_used_only_on_a_processor_that_can_run_them():
    settings = runpy.run_path(str(DOCKER / "portable_kernels.py"))["settings"]
    sandy_bridge = "flags : fpu sse sse2 pni ssse3 cx16 sse4_1 sse4_2 popcnt aes xsave avx lahf_lm"
    assert settings(f"{sandy_bridge} fma movbe f16c abm bmi1 avx2 bmi2\n")["NUMBA_CPU_NAME"] == "x86-64-v3"
    assert settings(sandy_bridge) == settings("") == {}
