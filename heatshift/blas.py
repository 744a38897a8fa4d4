"""Keep linear algebra on one thread while a run lasts."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_limits = ExitStack()
_users = 0


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, which makes results exactly repeatable.

    A sum's last bit depends on the number of threads, and a closed loop amplifies it. The limit is
    the whole process's, so it holds until the last of overlapping runs has ended.
    """
    global _users
    with _lock:
        if not _users:
            _limits.enter_context(threadpool_limits(1, "blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()
