"""Let the command's process reuse the memory of arrays that it has freed."""

import ctypes
import platform

# Two options of mallopt(3).
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
LARGEST_REUSED = 32 * 2**20  # bytes of one array; glibc allows no more
MOST_KEPT = 256 * 2**20  # bytes of free memory


def keep_freed_memory() -> None:
    """glibc hands large blocks back to the system, which then clears each page for the next array.

    That takes a twentieth of a job's time. The setting holds for the whole process, so the library
    leaves it to the command.
    """
    if platform.libc_ver()[0] != "glibc":
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_M_MMAP_THRESHOLD, LARGEST_REUSED)
    libc.mallopt(_M_TRIM_THRESHOLD, MOST_KEPT)
