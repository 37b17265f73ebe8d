"""One run at a time in a folder. The system drops a lock with its process, so none goes stale."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import OutputExistsError

LOCK = ".spikising.lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder, which is made if need be, and removed again if it stays empty.

    A folder that cannot be written is not locked: its results can still be read.
    """
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    handle = _acquire(folder)
    try:
        yield
    finally:
        if handle is not None:
            # Removed while it is held; but Windows removes only what nobody has open.
            if sys.platform == "win32":
                os.close(handle)
            with suppress(OSError):
                (folder / LOCK).unlink()
            if sys.platform != "win32":
                os.close(handle)
        with suppress(OSError):
            for each in made:
                each.rmdir()


def _acquire(folder: Path) -> int | None:
    # Another run may remove the file, or an empty folder above it, between any two of these steps.
    for _ in range(100):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            handle = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        except FileNotFoundError:
            continue
        except OSError:
            return None
        if _is_held(handle):
            os.close(handle)
            raise OutputExistsError(
                f"Another run is writing in {folder}. Let it end, or choose another folder."
            )
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(handle), (folder / LOCK).stat()):
                return handle
        os.close(handle)
    return None


def _is_held(handle: int) -> bool:
    """Take the lock, unless another has it. Some clusters' file systems have no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in (errno.EAGAIN, errno.EACCES)
    return False
