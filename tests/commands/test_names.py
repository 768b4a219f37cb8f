"""A tracer's name stays text."""

from pathlib import Path

import pytest
import sacc
from matplotlib.figure import Figure
from runs import G1, G1_NOISE, pclcov, quick_info, save

from cobaya_pclcov.cli import main

NAMES = [r"g$\bad$", "gálaxia", "../up", "_a:b", "100%s"]


def test_plots_and_maps(monkeypatch):
    info, legends, draw = (
        quick_info(tracers=dict.fromkeys(NAMES, G1 | G1_NOISE)),
        [],
        Figure.savefig,
    )

    def savefig(figure, *args, **options):
        legends.extend(t.get_text() for a in figure.axes if a.legend_ for t in a.legend_.texts)
        draw(figure, *args, **options | {"dpi": 20})

    monkeypatch.setattr(Figure, "savefig", savefig)
    info["likelihood"]["cobaya_pclcov.PseudoCl"]["spectra"] = [[name, name] for name in NAMES]
    pclcov("plot", info)
    assert len(legends) == len(NAMES)
    pclcov("simulate", info, "-n", 1, "--save-maps", "maps")
    assert [path.parent for path in Path().rglob("*_map.fits")] == [Path("maps")] * len(NAMES)


@pytest.mark.parametrize("suffix", [".fits", ".hdf5"])
@pytest.mark.parametrize("name", NAMES)
def test_a_sacc_file_holds_the_name_or_says_at_once_that_it_cannot(name, suffix, capsys, caplog):
    if main(["covariance", save(quick_info(tracers={name: G1 | G1_NOISE})), "-o", f"out{suffix}"]):
        assert "cannot hold this name" in capsys.readouterr().err
        assert "Computing" not in caplog.text
        assert (name, suffix) != ("gálaxia", ".hdf5")
    else:
        assert list(sacc.Sacc.load(f"out{suffix}").tracers) == [name]
