"""Stored bandpowers that the masks do not reach."""

import pytest
from runs import analysis_of, pclcov, quick_info

from cobaya_pclcov.common import InputError


def test_bands_beyond_the_reach_of_the_masks_name_nside():
    pclcov("covariance", quick_info(), "-o", "out.fits")
    with pytest.raises(InputError, match=r"nside: .* at ℓ = 24 .* Raise nside"):
        analysis_of(quick_info(data="out.fits", nside=8))
    cut = analysis_of(quick_info(data="out.fits", nside=8, scale_cuts={"lmax": 20}))
    assert len(cut.selection) == 6
