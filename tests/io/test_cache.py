"""The cache, when things go wrong."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from cases import sphere_mask
from runs import likelihood_of, make_info, warnings_in

from cobaya_pclcov.common import log
from cobaya_pclcov.covariance import Sphere
from cobaya_pclcov.covariance.gaussian.exact.probe_sampler import ProbeSampler
from cobaya_pclcov.io.cache import Entry, cached
from cobaya_pclcov.io.files import Source
from cobaya_pclcov.parallel.workers import thread_count
from cobaya_pclcov.spectra.cosmology import Calculator


def test_a_warm_start_computes_nothing_and_damage_is_mended(fresh_cache, monkeypatch, caplog):
    expected = likelihood_of(make_info()).covariance_matrix
    for number, path in enumerate(sorted(fresh_cache.iterdir())):
        content = bytearray(path.read_bytes())
        content[300] ^= 1
        path.write_bytes(content[: len(content) // 2] if number % 2 else content)
    np.testing.assert_array_equal(likelihood_of(make_info()).covariance_matrix, expected)
    assert warnings_in(caplog).count("unreadable cache entry") == 3
    monkeypatch.setattr(Sphere, "mask_transform", None)
    monkeypatch.setattr(Calculator, "tables", None)
    np.testing.assert_array_equal(likelihood_of(make_info()).covariance_matrix, expected)


def test_a_changed_file_is_never_served_from_it():
    np.save("mask.npy", sphere_mask(16, 0))
    np.save("map.npy", np.random.default_rng(0).normal(size=3072))
    info = make_info(g1={"mask": "mask.npy", "map": "map.npy"}, spectra=[["g1", "g1"]], data="maps")

    def change(name):
        stamp, values = os.stat(name), np.load(name)
        values[100] *= 0.5
        np.save(name, values)
        os.utime(name, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
        return likelihood_of(info)

    first, second, third = likelihood_of(info), change("map.npy"), change("mask.npy")
    assert np.all(first.data_vector != second.data_vector)
    assert np.all(second.covariance_matrix != third.covariance_matrix)


def _doubted():
    log.warning("A doubt.")
    return {"x": np.ones(1)}


def test_a_run_without_warnings_hides_none_from_the_next(fresh_cache, caplog):
    with caplog.at_level("ERROR", log.name):
        cached(_doubted)
    assert cached(_doubted) == cached(_doubted) == {"x": 1}
    assert warnings_in(caplog).count("A doubt.") == 2


def test_a_folder_that_cannot_be_written(fresh_cache, caplog):
    fresh_cache.write_text("a file in the way, which stops even root")
    assert len(likelihood_of(make_info()).points) == 15
    assert warnings_in(caplog).count("Cannot write to the cache") == 1


def test_an_interrupted_write_leaves_the_old_entry(fresh_cache, monkeypatch):
    entry = Entry("test", 1)
    entry.save({"x": np.arange(3)})

    def die(path, **_):
        path.write_bytes(b"PK half")
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "savez", die)
    with pytest.raises(KeyboardInterrupt):
        entry.save({"x": np.arange(4)})
    assert entry.load()["x"].tolist() == [0, 1, 2]


def test_writers_and_readers_at_once(fresh_cache, caplog):
    def use(number):
        Entry("test", 1).save({"x": np.full(100000, number)})
        return np.ptp(Entry("test", 1).load()["x"])

    with ThreadPoolExecutor(4) as pool:
        assert not any(pool.map(use, range(40)))
    assert not warnings_in(caplog)
    assert len(list(fresh_cache.iterdir())) == 1


def test_an_interrupted_exact_covariance_resumes(fresh_cache, monkeypatch):
    info = make_info(covariance={"method": "exact", "tolerance": 0.02})
    calls, probe = [], ProbeSampler._probe

    def counted(sampler, columns, task):
        calls.append(task)
        if len(calls) == 20:
            raise KeyboardInterrupt
        return probe(sampler, columns, task)

    monkeypatch.setattr(ProbeSampler, "_probe", counted)
    with pytest.raises(KeyboardInterrupt):
        likelihood_of(info)
    saved = len(list(fresh_cache.glob("covariance-*/*.npz")))
    before, resumed = len(calls), likelihood_of(info).covariance_matrix
    on_resuming = len(calls) - before
    assert not list(fresh_cache.glob("covariance-*/*.npz"))
    monkeypatch.setenv("PCLCOV_CACHE", "another")
    before, whole = len(calls), likelihood_of(info).covariance_matrix
    assert on_resuming == len(calls) - before - saved
    np.testing.assert_allclose(resumed, whole, rtol=1e-9)
    assert saved > 0 or thread_count() >= 20


def doubled(values, source=None):
    return {"x": 2 * np.asarray(values)}


def test_a_key_follows_from_the_arguments_and_refuses_what_it_cannot_see(fresh_cache):
    for number, content in enumerate(("1", "1", "2")):  # the same content under another name
        (path := Path(f"{number}.txt")).write_text(content)
        assert cached(doubled, [1, 2], Source("nz", path))["x"].tolist() == [2, 4]
    assert cached(doubled, [2, 1])["x"].tolist() == [4, 2]
    assert len(list(fresh_cache.iterdir())) == 3
    hidden = [1]
    for call in ((lambda: doubled(hidden),), (doubled, [1], object())):
        with pytest.raises(TypeError, match="cannot see"):
            cached(*call)
