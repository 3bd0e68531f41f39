"""Run a command in a network namespace that has only loopback, where the system allows one."""

import os
import shutil
import socket
import struct
import subprocess
import sys

SET_FLAGS, UP = 0x8914, 0x1


def main(command):
    if command[0] == "--inside":
        import fcntl

        with socket.socket() as handle:
            fcntl.ioctl(handle, SET_FLAGS, struct.pack("16sH22x", b"lo", UP))
        os.execvp(command[1], command[1:])
    if sys.platform == "linux" and shutil.which("unshare"):
        as_root = ["--map-root-user"] * (os.geteuid() != 0)
        inside = ["unshare", "--net", *as_root, sys.executable, __file__, "--inside"]
        if subprocess.run([*inside, "true"], capture_output=True).returncode == 0:
            os.execvp(inside[0], [*inside, *command])
    print("This system allows no network namespace, so the command runs without one.", flush=True)
    if sys.platform == "win32":
        os.environ["PYTHONUTF8"] = "1"  # The tests, unlike the package, read text in the system's encoding.
    # Windows has no true exec: the caller would go on at once, and lose the exit status.
    sys.exit(subprocess.run([shutil.which(command[0]) or command[0], *command[1:]]).returncode)


if __name__ == "__main__":
    main(sys.argv[1:])
