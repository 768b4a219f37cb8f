"""Arrays in temporary files."""

import os
import resource
import tempfile

import numpy as np
import pytest

from cobaya_pclcov.covariance import InputError, spill


@pytest.mark.parametrize("has_preadv", [True, False])
def test_slices_are_those_of_all_that_was_appended(has_preadv, monkeypatch):
    monkeypatch.setattr(spill, "_PIECE", 50)
    if not has_preadv:
        monkeypatch.delattr(os, "preadv", raising=False)
    values = np.arange(200.0).view([("a", float), ("b", float)])[::2]
    stored = spill.OnDisk(values[:0])
    for part in np.split(values, [7, 7]):
        stored.append(part)
    for part in np.s_[0:50, 3:3, 5:31, 40:70]:
        np.testing.assert_array_equal(stored[part], values[part])


def test_no_room_for_the_last_few_bytes_is_an_error():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**16, limits[1]))
    try:
        with pytest.raises(InputError, match="Set TMPDIR"):
            spill.OnDisk(np.ones(2**13 + 1))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_file_that_cannot_be_made_is_an_error(monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", "gone")
    assert not spill.has_ample_room()
    with pytest.raises(InputError, match=r"in gone .* Set TMPDIR"):
        spill.OnDisk(np.ones(1))
