"""Keeping a SQLite store on a network disk to one host, since its locks cannot be trusted between hosts."""

import glob
import os
import re
import socket
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath

import psutil

# There are too many network file systems to list, and it is safe to take an unknown one for such.
_LOCAL = re.compile(
    r"ext[234]|xfs|btrfs|bcachefs|zfs|f2fs|jfs|reiserfs|ufs|tmpfs|ramfs|rootfs|overlay|aufs|fuse[.-]+overlayfs|ecryptfs"
    r"|apfs|hfs(plus)?|ntfs3?|refs|(ex|v)?fat(32)?|msdos|fuseblk|wslfs"
)
_BATCH = (
    *("SLURM_JOB_ID", "SLURM_ARRAY_TASK_ID", "PBS_JOBID", "LSB_JOBID", "SGE_TASK_ID", "OAR_JOB_ID", "FLUX_JOB_ID"),
    *("_CONDOR_JOB_AD", "AWS_BATCH_JOB_ID", "JOB_COMPLETION_INDEX"),
)
_RENEW_SECONDS, _STALE_SECONDS = 10, 90  # NFS may show a file's time a minute late.


def in_batch_job() -> bool:
    return any(map(os.environ.get, _BATCH))


def network_disk(path: PurePath) -> str | None:
    """The kind of file system at an absolute, resolved path, unless it belongs to this host alone."""
    if path.drive.startswith("\\\\"):  # Windows resolves a mapped drive to its share.
        return "smb"
    try:
        mounts = [mount for mount in psutil.disk_partitions(all=True) if path.is_relative_to(mount.mountpoint)]
    except OSError:
        mounts = []
    if not mounts:
        return "unknown" if in_batch_job() else None
    kind = max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype.lower()  # A later one covers.
    return None if _LOCAL.fullmatch(kind) else kind or "unknown"


@contextmanager
def claim(file: Path) -> Iterator[str | None]:
    """Announce that this host uses the store. Yields the name of another host that does, and then claims nothing."""
    if not network_disk(file):
        yield None
        return
    host, prefix = re.sub(r"[^\w.-]", "_", socket.gethostname()), f"{file.name}.host."
    mine, done = file.with_name(f"{prefix}{host}.{uuid.uuid4().hex[:8]}"), threading.Event()

    def renew() -> None:
        while not done.wait(_RENEW_SECONDS):
            with suppress(OSError):
                os.utime(mine)

    # Each writes before it looks, so two that start together cannot both miss the other.
    file.parent.mkdir(parents=True, exist_ok=True)
    mine.touch()
    try:
        now, rival = mine.stat().st_mtime, None  # by the disk's clock, since the hosts' may differ
        for other in file.parent.glob(f"{glob.escape(prefix)}*"):
            with suppress(OSError):
                name = other.name.removeprefix(prefix).rpartition(".")[0]
                if now - other.stat().st_mtime > _STALE_SECONDS:
                    other.unlink()
                elif name != host:
                    rival = name
        if rival:
            mine.unlink()
        else:
            threading.Thread(target=renew, name="claim", daemon=True).start()
        yield rival
    finally:
        done.set()
        with suppress(OSError):
            mine.unlink()
