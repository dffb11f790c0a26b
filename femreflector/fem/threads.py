"""Keep BLAS on one thread while the package works.

The matrix products here are small, so threads gain nothing on them. When the other cores are busy,
as in a sweep, each product waits for its threads, and a solve takes five times as long.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = ExitStack()  # holds the limit while it is in force
_users = 0  # the number of `one_blas_thread` blocks that are open, in all threads


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread within this block.

    The limit applies to the whole process. If blocks overlap, the last to end lifts it.
    """
    global _users
    with _lock:
        if _users == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.close()
