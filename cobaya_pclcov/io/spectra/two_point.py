"""Knowing a two-point FITS file of CosmoSIS, whose spectra are not read."""

from ..extensions import open_fits
from ..files import Source


def two_point_problem(source: Source) -> str | None:
    """What to say of such a file; None for any other."""
    if source.format() != "fits":
        return None
    with source.reading("FITS"), open_fits(source) as hdus:
        spectra = [hdu.name for hdu in hdus if hdu.header.get("2PTDATA")]
    if not spectra:
        return None
    return (
        f"is a two-point file of CosmoSIS, with {', '.join(spectra)}. It does not say how its "
        "points follow from Cℓ, so it cannot be fitted as it is. If they are bandpowers, save ANG "
        "and each pair's VALUE as a table, and their rows and columns of COVMAT as a matrix. Give "
        "those as data: [{file: ..., pairs: ..., windows: ...}] and covariance.file, with the "
        "survey's windows; or convert all to SACC. Correlation functions cannot be fitted. Its "
        "n(z) serve as they are: nz: {file: ..., hdu: NZ_SOURCE, column: BIN1}."
    )
