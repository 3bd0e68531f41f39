"""Build the image with no Docker engine and no container registry, and try it with no network.

    sudo .venv/bin/python docker/try_image.py FOLDER [quickstart] [launcher] [kuberay]

FOLDER keeps the base and the layers for the next time, and may be deleted afterwards. The base is Debian 12 with its
own Python 3.11, and trusts this machine's certificates. It needs Linux, root, and Debian's buildah,
debootstrap and rsync. trials.py has what is then run in the containers. They are buildah's chroot kind, which needs
no cgroups, each in a process and a network namespace of its own.
"""

import os
import shlex
import shutil
import ssl
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
OWN_PROCESSES = ["unshare", "--pid", "--mount-proc", "--kill-child"]
TRIALS = ("quickstart", "launcher", "kuberay")


def run(*command: object) -> None:
    subprocess.run([str(word) for word in command], check=True)


def build(folder: Path, buildah: list[str]) -> None:
    if subprocess.run([*buildah, "inspect", "--type=image", "localhost/base"], capture_output=True).returncode:
        base = folder / "base"
        if not (base / "usr/bin/python3").is_symlink():
            run("debootstrap", "--variant=minbase", "--include=python3-venv,ca-certificates,netbase", "bookworm", base)
        shutil.copy(ssl.get_default_verify_paths().cafile, base / "etc/ssl/certs/ca-certificates.crt")
        run(*buildah, "from", "--name=empty", "scratch")
        run(*buildah, "add", "empty", base, "/")
        run(*buildah, "config", "--env=PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "empty")
        run(*buildah, "commit", "--rm", "empty", "localhost/base")
    options = ["--pull-never", "--layers", "--build-arg=BASE=localhost/base", "--tag=localhost/raydsge"]
    files = f"--file={HERE / 'Dockerfile'}", f"--ignorefile={HERE / 'Dockerfile.dockerignore'}"
    run(*buildah, "build", *options, *files, HERE.parent)


def attempt(trial: str, folder: Path, buildah: list[str]) -> None:
    run(*buildah, "from", "--pull-never", f"--name={trial}", "localhost/raydsge")
    loopback = [sys.executable, str(HERE.parent / "tests" / "loopback.py")]
    offline = [*loopback, *OWN_PROCESSES, *buildah, "run", f"--volume={HERE}:/mnt:ro"]
    if trial == "launcher":
        # The launcher copies files into a container so, with `docker exec -i` for the shell.
        (config := folder / "ray_bootstrap_config.yaml").write_text("{}\n")
        config.chmod(0o600)
        run("rsync", "-e", shlex.join(offline), "-az", config, f"{trial}:/home/ray/{config.name}")
        run(*offline, trial, "ssh", "-V")
        # A server for the head's ssh to talk to. It is added to this container alone.
        install = "apt-get update -qq && apt-get install -qq --no-install-recommends openssh-server > /dev/null 2>&1"
        # It runs as the user, who could not give a terminal to the group tty.
        run(*buildah, "run", "--user=0", trial, "sh", "-c", f"{install} && groupdel tty")
    run(*offline, trial, "python", "/mnt/trials.py", trial)


def main(folder: Path, trials: list[str]) -> None:
    buildah = ["buildah", f"--root={folder / 'layers'}", f"--runroot={folder / 'running'}"]
    try:
        build(folder, buildah)
        for trial in trials:
            attempt(trial, folder, buildah)
    except subprocess.CalledProcessError as error:
        sys.exit(f"This failed: {shlex.join(error.cmd)}")
    finally:
        subprocess.run([*buildah, "rm", "--all"], capture_output=True)


if __name__ == "__main__":
    if len(sys.argv) < 2 or set(sys.argv[2:]) - set(TRIALS):
        sys.exit(__doc__)
    if os.getpid() != 1:  # Every mount and process then ends with this script.
        os.execvp("unshare", [*OWN_PROCESSES, sys.executable, *sys.argv])
    os.environ["BUILDAH_ISOLATION"] = "chroot"
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    main(Path(sys.argv[1]).resolve(), sys.argv[2:] or list(TRIALS))
