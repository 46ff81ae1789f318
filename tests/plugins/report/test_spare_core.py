import os

import numpy as np  # noqa: F401 (loads a BLAS)
from threadpoolctl import ThreadpoolController

from facesheet_report._live import _spare_a_core


def test_blas_leaves_a_core_to_the_window_and_gets_it_back(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 1}, raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    pools = ThreadpoolController().select(user_api="blas")
    with pools.limit(limits=2):
        spared = _spare_a_core()
        assert {pool["num_threads"] for pool in pools.info()} == {1}
        spared.restore_original_limits()
        assert {pool["num_threads"] for pool in pools.info()} == {2}
