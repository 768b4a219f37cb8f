"""`nz_modes` against the same n(z), summed by hand in a file."""

from pathlib import Path

import numpy as np
import pytest
from runs import analysis_of, quick_info, warnings_in
from scipy import stats

from cobaya_pclcov.common import InputError
from cobaya_pclcov.spectra.tables import RejectedPoint

Z = np.arange(0.025, 2.5, 0.05)
RNG = np.random.default_rng(0)
NZ = 5e3 * np.exp(-(((Z - 0.7) / 0.2) ** 2)) * RNG.uniform(0.7, 1.3, len(Z)) * (Z < 1.3)
MODES = np.array([300 * RNG.normal(size=len(Z)) * (NZ > 50), 200 * (np.abs(Z - 2) < 0.2)])
U = np.array([-1.3, 0.8])
MOVED = {"g1_dz": 0.02, "g1_stretch": 1.1, "s1_dz": -0.03, "s1_stretch": 0.9, "A_IA": 1.0}


def table(name, *columns, **options):
    np.savetxt(name, np.column_stack(columns), **options)
    return name


def analysis(nz, modes=None, rsd=False, **options):
    own = {"nz": nz, "nz_modes": modes}
    values = {f"{name}_u{i + 1}": u for name in ("g1", "s1") for i, u in enumerate(U.tolist())}
    params = MOVED | (values if modes else {})
    density = own | {"magnification": 0.9, "rsd": rsd}
    return analysis_of(quick_info(g1=density, s1=own, params=params, **options))


def difference(first, second):
    return np.abs(first.fiducial.vector / second.fiducial.vector - 1).max()


@pytest.mark.parametrize("exact", [False, True], ids=["limber", "non_limber"])
def test_rough_modes_that_reach_beyond_the_nz(exact):
    options = {"non_limber": exact, "rsd": exact}
    found = analysis(table("nz.txt", Z, NZ), table("modes.txt", Z, *MODES), **options)
    assert difference(found, analysis(table("sum.txt", Z, NZ + U @ MODES), **options)) < 1e-4
    assert difference(found, analysis("nz.txt", **options)) > 0.05


def test_the_kernels_of_the_non_gaussian_terms():
    def moments(fiducial):
        lines = fiducial.prediction.projection.sightlines(fiducial.tables, fiducial.inputs)
        return [k[0] ** 2 @ lines[1] for own in lines[2].values() for k in own]

    found = analysis(table("nz.txt", Z, NZ), table("modes.txt", Z, *MODES))
    expected = analysis(table("sum.txt", Z, NZ + U @ MODES))
    np.testing.assert_allclose(moments(found.fiducial), moments(expected.fiducial), rtol=1e-4)


def test_other_rows_than_those_of_the_nz():
    expected = analysis(table("sum.txt", Z, NZ + U @ MODES))
    short, whole = table("short.txt", Z[:30], NZ[:30]), table("nz.txt", Z, NZ)
    assert difference(analysis(short, table("modes.txt", Z, *MODES)), expected) < 1e-4
    assert difference(analysis(whole, table("few.txt", Z[1:46], *MODES[:, 1:46])), expected) < 1e-4
    z = np.linspace(0, 2.5, 201)
    modes = 0.2 * np.array([np.sin(9 * z) * stats.norm.pdf(z, 0.8, 0.2), stats.norm.pdf(z, 2, 0.1)])
    found = analysis({"mean": 0.7, "sigma": 0.12}, table("modes.txt", z, *modes))
    expected = analysis(table("sum.txt", z, stats.norm.pdf(z, 0.7, 0.12) + U @ modes))
    assert difference(found, expected) < 1e-4


def test_however_the_modes_were_saved(caplog):
    low, high, back = Z - 0.025, Z + 0.025, slice(None, None, -1)
    nz, at_edges = table("nz.txt", Z, NZ), {"file": table("low.txt", low, NZ), "x_at": "lower"}
    expected = analysis(nz, table("modes.txt", Z, *MODES))
    np.save("side.npy", MODES)
    row, csv = np.arange(len(Z)), {"delimiter": ",", "comments": ""}
    cases = [
        (nz, table("no_z.txt", *MODES)),
        (nz, "side.npy"),
        (nz, table("pandas.csv", 2 * row, Z, *MODES, header=",z,first,second", **csv)),
        (nz, table("counted.txt", row, *MODES)),
        (nz, table("head.csv", *MODES, Z, header="first,second,z", delimiter=",", comments="")),
        (nz, table("edges.txt", low, high, *MODES)),
        (nz, {"file": table("upper.txt", high, *MODES), "x_at": "upper"}),
        (at_edges, table("same.txt", low, *MODES)),
        (at_edges, "no_z.txt"),
        (at_edges, "modes.txt"),
        (table("back.txt", Z[back], NZ[back]), table("back_no_z.txt", *MODES[:, back])),
    ]
    for case in cases:
        assert difference(analysis(*case), expected) < 1e-7, case
    assert "nz_modes" not in warnings_in(caplog)
    analysis(nz, "same.txt")
    assert "suggest edges" in warnings_in(caplog)


def test_bad_modes(caplog):
    nz = table("nz.txt", Z, NZ)
    with pytest.raises(InputError, match=r"has 49 rows, and no column of z .* the 50 rows"):
        analysis(nz, table("modes.txt", *MODES[:, 1:]))
    fiducial = analysis(nz, table("modes.txt", Z, *MODES)).fiducial
    with pytest.raises(RejectedPoint, match="no positive integral"):
        fiducial.prediction(fiducial.tables, {"s1_u2": -100})
    Path(nz).unlink()
    table(nz, Z, 1e6 * NZ)
    fiducial = analysis_of(quick_info(s1={"nz": nz, "nz_modes": "modes.txt"})).fiducial
    assert "check that they are in its units" in warnings_in(caplog)
    assert (
        "s1_u1, s1_u2 is under neither" in dict(fiducial.unused_parameters())["tracers.s1.nz_modes"]
    )


def test_the_nz_among_its_modes(caplog):
    files = {"nz": table("nz.txt", Z, NZ), "nz_modes": table("modes.txt", Z, NZ, *MODES)}
    analysis_of(quick_info(s1=files))
    assert "has the n(z) itself as mode 1, so s1_u1 only rescales it" in warnings_in(caplog)
