"""Keep small factorisations off the BLAS thread pools.

NumPy and SciPy each bring a pool. When calls alternate between them, one pool's threads spin
while the other's wait for a core, and a 0.1 ms factorisation can take 100 ms.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

_changing = threading.RLock()


@functools.cache
def _pools() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def one_thread() -> Iterator[None]:
    with _changing:
        wide = [(pool, count) for pool in _pools() if (count := pool.get_num_threads() or 1) > 1]
        try:
            for pool, _ in wide:
                pool.set_num_threads(1)
            yield
        finally:
            for pool, count in wide:
                pool.set_num_threads(count)
