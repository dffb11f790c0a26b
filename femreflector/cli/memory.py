"""Settings of the command's own process, which save time that would go to managing memory."""

import ctypes
import gc
import platform
from collections.abc import Iterator
from contextlib import contextmanager

# Two options of mallopt(3).
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
LARGEST_REUSED = 32 * 2**20  # bytes of one array; glibc allows no more
MOST_KEPT = 256 * 2**20  # bytes of free memory


def keep_freed_memory() -> None:
    """Let the process reuse the memory of arrays that it has freed.

    glibc would hand large blocks back to the system, which then clears each page for the next
    array. That takes a twentieth of a job's time.
    """
    if platform.libc_ver()[0] != "glibc":
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_M_MMAP_THRESHOLD, LARGEST_REUSED)
    libc.mallopt(_M_TRIM_THRESHOLD, MOST_KEPT)


@contextmanager
def importing() -> Iterator[None]:
    """Keep the garbage collector from looking at what this block makes, now or later.

    Imports make very many objects, which last as long as the process.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():
            gc.freeze()
        if was_enabled:
            gc.enable()
