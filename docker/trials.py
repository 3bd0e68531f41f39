"""What try_image.py runs in a container of the image, as its user and with only loopback.

Ray's processes end with the container. No autoscaler is started, since it would ask for AWS or Kubernetes.
The head has the cores, since Ray would look for a route to the internet if a second node were allowed.
"""

import os
import secrets
import shlex
import subprocess
import sys
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import yaml

from raydsge.runtime.environment import LOOPBACK

HERE, HOME = Path(__file__).parent, Path.home()
ESTIMATE = "python -m raydsge experiment=estimate data=us_macro data.window=1984Q1:2007Q4 scale=smoke"


def check(what: str, passed: object) -> None:
    print(f"{'ok    ' if passed else 'FAILED'} {what}", flush=True)
    if not passed:
        for log in Path().glob("*.log"):
            print(log.read_text()[-3000:])
        sys.exit(1)


def succeeds(command: str) -> bool:
    return subprocess.run(["bash", "-c", command], capture_output=True).returncode == 0


def soon(condition: Callable[[], object], seconds: float = 600) -> bool:
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(2)
    return bool(met)


def compiled() -> list[str]:
    return sorted(path.name for path in HOME.glob(".cache/raydsge/kernels/*/*"))


def quickstart() -> None:
    fonts = {path: path.stat().st_mtime for path in HOME.glob(".cache/matplotlib/font*")}
    ended = subprocess.run(["python", "-m", "raydsge", "output=first"]).returncode
    check("The quickstart runs as user 1000", os.getuid() == 1000 and not ended and Path("first/report.html").exists())
    check(f"It compiles nothing {compiled() or ''}", not compiled())
    check("It keeps the list of fonts", fonts and all(path.stat().st_mtime == old for path, old in fonts.items()))


def launcher() -> None:
    from ray.autoscaler._private.command_runner import SSHCommandRunner, _with_interactive

    def as_launcher(command: str) -> bool:
        with Path("launcher.log").open("a") as log:
            line = " ".join(_with_interactive(command))
            return subprocess.run(["/bin/bash", "-c", line], stdout=log, stderr=log).returncode == 0

    config = yaml.safe_load((HERE / "aws.yaml").read_text())
    (token := HOME / ".ray/auth_token").touch(0o600)
    token.write_text(secrets.token_hex(32))
    check("The bootstrap file can be read without sudo", as_launcher("cat ~/ray_bootstrap_config.yaml"))
    check("The AWS provider imports", import_module("ray.autoscaler._private.aws.node_provider"))
    check("`ray attach` gets bash", as_launcher('[ "$SHELL" = /bin/bash ]'))

    check("A key can be made", succeeds("ssh-keygen -q -t ed25519 -N '' -f ~/key"))
    server = f"/usr/sbin/sshd -i -f /dev/null -h {HOME}/key -o AuthorizedKeysFile={HOME}/key.pub"
    auth = {"ssh_user": "ray", "ssh_private_key": "~/key", "ssh_proxy_command": server}
    provider = SimpleNamespace(internal_ip=lambda _: "127.0.0.1")
    ssh = SSHCommandRunner("", "worker", provider, auth, "raydsge", subprocess, use_internal_ip=True)
    check("The launcher's ssh runs a command", b"ray" in ssh.run("whoami", with_output=True))
    ssh.run_rsync_up(str(token), "/tmp/copied")
    check("Its rsync copies the token", Path("/tmp/copied").read_text() == token.read_text())

    os.environ.update(RAY_ADDRESS="auto")
    head = config["head_start_ray_commands"][-1].partition("--autoscaling-config")[0]
    check("The head starts in a login shell", as_launcher(f"{head} --num-cpus=2"))
    check("It takes the token", succeeds(health := "ray health-check --address=127.0.0.1:6379"))
    check("And refuses another", not succeeds(f"RAY_AUTH_TOKEN=other {health}"))
    run = shlex.quote(f"{ESTIMATE} output=first > run.log 2>&1; echo $? > ended; exec bash")
    check("`ray exec --tmux` returns", as_launcher(f"tmux new -d bash -c {run}"))
    check("Its run goes on, and finishes", soon(Path("ended").exists) and Path("ended").read_text() == "0\n")
    check(f"It compiles nothing {compiled() or ''}", not compiled())


def kuberay() -> None:
    _, cluster = yaml.safe_load_all((HERE / "kuberay.yaml").read_text())
    (container,) = cluster["spec"]["headGroupSpec"]["template"]["spec"]["containers"]
    os.environ.update({item["name"]: item["value"] for item in container["env"]}, RAY_AUTH_TOKEN=secrets.token_hex(32))
    check("Ray has the file's version", import_module("ray").__version__ == cluster["spec"]["rayVersion"])
    check("The autoscaler imports", import_module("ray.autoscaler._private.kuberay.run_autoscaler"))

    def probe(address: str) -> bool:
        return soon(lambda: succeeds(f"wget -q -T 5 -O- http://localhost:{address} | grep success"), 200)

    start = "ray start --head --block --no-monitor --num-cpus=2 --dashboard-agent-listen-port=52365"
    subprocess.Popen(["/bin/bash", "-c", "--", f"{start} > head.log 2>&1"])
    check("The head passes its probe", probe("52365/api/healthz"))
    check("And the older ones", probe("52365/api/local_raylet_healthz") and probe("8265/api/gcs_healthz"))
    waiting = subprocess.Popen(["ray", "health-check", "--address", "127.0.0.1:6379"])
    _, status, usage = os.wait4(waiting.pid, 0)
    megabytes = usage.ru_maxrss // 1024
    check(f"A worker's first container needs at most {megabytes} of its 256 MiB", status == 0 and megabytes < 256)

    run = f"{ESTIMATE} sampler.draws=5000000 output=first > run.log 2>&1; echo $? > ended"
    subprocess.run(["tmux", "new", "-d", "bash", "-c", run], check=True)
    check("A run in tmux saves its work", soon(lambda: list(Path().glob("first/checkpoints/*/*/000001.npz"))))
    stopped = subprocess.run(container["lifecycle"]["preStop"]["exec"]["command"]).returncode == 0
    check("The hook before a pod's end stops it", stopped and soon(Path("ended").exists, 4))
    check("It says how to resume", "output=" in Path("run.log").read_text()[-600:])


if __name__ == "__main__":
    os.environ.update(LOOPBACK)
    {"quickstart": quickstart, "launcher": launcher, "kuberay": kuberay}[sys.argv[1]]()
