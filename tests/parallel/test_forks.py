import multiprocessing
import os
import sys

import pytest

from cobaya_pclcov.parallel.counts import SharedCounter
from cobaya_pclcov.parallel.forks import in_forks

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def test_what_the_copies_count_comes_back():
    counts = SharedCounter({"before": 2})
    assert list(in_forks(lambda x: counts.update([x]) or x, "abab", 2, "Test")) == list("abab")
    assert counts == {"before": 2, "a": 2, "b": 2}


def test_a_copy_that_cannot_start_leaves_none_behind(monkeypatch, caplog):
    forks, others = [os.fork], set(multiprocessing.active_children())

    def fork():
        if not forks:
            raise OSError(12, "Cannot allocate memory")
        return forks.pop()()

    monkeypatch.setattr(os, "fork", fork)
    assert not list(in_forks(abs, [1, 2], 2, "Test"))
    assert "could not start" in caplog.text
    assert set(multiprocessing.active_children()) <= others
