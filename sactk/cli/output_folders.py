"""A folder that a command fills: one run at a time, no leftovers, and no user's file lost."""

import contextlib
import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from sactk.errors import SactkError, warn
from sactk.io.writing import made_folder

CHECKSUMS = "simulated.sha256"  # in the format of sha256sum


@contextlib.contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Wait for any other run that writes there. The lock leaves no file, and dies with its run."""
    with made_folder(folder), contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):  # some network drives have no locks
                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                try:
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    warn(f"Another run is writing to {folder}. This one waits for it to end.")
                    fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


@contextlib.contextmanager
def replacing_run(earlier: Iterable[Path], last_written: Path) -> Iterator[None]:
    """Around a run: afterwards, remove those files of the `earlier` run that it did not replace.

    One that was changed after that run's `last_written` file is the user's, and stays.
    """
    stamps = {path: _stamp(path) for path in earlier if path.is_file()}
    finished = _stamp(last_written)[0] if last_written.is_file() else 0
    yield
    for path in (path for path, stamp in stamps.items() if path.exists() and _stamp(path) == stamp):
        if stamps[path][0] > finished or path.is_symlink():
            warn(f"{path} is from an earlier run, and was kept as it may hold work of yours.")
        else:
            path.unlink()


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_ino


def guard_users_files(scratch: Path, folder: Path) -> None:
    """Refuse to replace a file that is not as an earlier run wrote it, and record the new ones."""
    record = folder / CHECKSUMS
    known = record.read_text("utf-8", "replace").splitlines() if record.is_file() else []
    lines = []
    for path in sorted(scratch.iterdir()):
        lines.append(_checksum(path))
        if (old := folder / path.name).is_file() and _checksum(old) not in [*known, lines[-1]]:
            raise SactkError(
                f"{old} is not as simulate wrote it, and may be real data. Move it, or choose "
                "another --out."
            )
    (scratch / CHECKSUMS).write_text("\n".join([*lines, ""]), "utf-8")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {path.name}"
