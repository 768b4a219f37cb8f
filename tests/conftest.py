import gc
import logging
import os
from importlib import import_module
from unittest.mock import patch

import pytest

if "PYTEST_XDIST_WORKER" in os.environ:  # the workers share the cores
    os.environ["OMP_NUM_THREADS"] = "1"

# Cobaya compiles two small functions as it is imported, for 15 s. They also run as they are.
with patch.object(import_module("numba").config, "DISABLE_JIT", True):
    import_module("cobaya.functions")


def pytest_collection_modifyitems(items):
    """So that no worker is left alone with a long test at the end."""
    items.sort(key=lambda item: not item.get_closest_marker("long"))


def pytest_collection_finish():
    """Otherwise the collector goes through all that is imported, again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _reuse(request, monkeypatch):
    from reuse import REPLACEMENTS

    if not request.node.get_closest_marker("afresh"):
        for replacement in REPLACEMENTS:
            monkeypatch.setattr(*replacement)


@pytest.fixture(scope="session", autouse=True)
def _cache(tmp_path_factory):
    """One for all the workers of a run."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    os.environ["PCLCOV_CACHE"] = str(folder / "cache")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO)
    yield
    # Cobaya's handler keeps this test's stdout, which is about to be closed.
    for handler in [h for h in logging.root.handlers if type(h) is logging.StreamHandler]:
        logging.root.removeHandler(handler)


@pytest.fixture(autouse=True)
def _same_threads(monkeypatch):
    """The option `threads` holds for the rest of a process."""
    from cobaya_pclcov.parallel import workers

    monkeypatch.setattr(workers, "_limit", None)
    monkeypatch.setenv("OMP_NUM_THREADS", str(workers.usable_cores()))
    yield
    if workers._limit:
        monkeypatch.undo()
        workers.threadpool_limits(workers.usable_cores())


@pytest.fixture
def fresh_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PCLCOV_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"
