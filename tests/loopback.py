"""Run a command in a network namespace that has only loopback, where the system allows one."""

import os
import shutil
import socket
import struct
import subprocess
import sys

UNSHARE = ["unshare", "--net"] if os.geteuid() == 0 else ["unshare", "--net", "--map-root-user"]
SET_FLAGS, UP = 0x8914, 0x1


def main(command):
    if command[0] == "--inside":
        import fcntl

        with socket.socket() as handle:
            fcntl.ioctl(handle, SET_FLAGS, struct.pack("16sH22x", b"lo", UP))
        os.execvp(command[1], command[1:])
    inside = [*UNSHARE, sys.executable, __file__, "--inside"]
    if shutil.which("unshare") and subprocess.run([*inside, "true"], capture_output=True).returncode == 0:
        command = [*inside, *command]
    else:
        print("This system allows no network namespace, so the command runs without one.", flush=True)
    os.execvp(command[0], command)


if __name__ == "__main__":
    main(sys.argv[1:])
