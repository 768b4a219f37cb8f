"""The examples and the snippets of the manual run."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
import yaml
from cases import sphere_mask
from cobaya import get_model, run
from cobaya.yaml import yaml_load, yaml_load_file
from matplotlib.figure import Figure
from runs import (
    INTERPOLATED,
    LIKELIHOOD,
    PRIORS,
    THEORY,
    make_info,
    pclcov,
    quick_info,
    save,
    warnings_in,
)

from cobaya_pclcov import __version__
from cobaya_pclcov.cli import main
from cobaya_pclcov.commands.example import examples
from cobaya_pclcov.options.catalogs import CATALOG_KEYS
from cobaya_pclcov.options.tracers import TRACER_KEYS

DOCS = Path(__file__).parents[1] / "docs"


def snippets(language, *pages):
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.long
def test_the_examples_start_on_the_files_that_they_say_how_to_make():
    for name in examples():
        assert main(["example", name]) == 0
    assert main(["covariance", "quickstart.yaml", "-o", "quickstart.fits"]) == 0
    assert main(["simulate", "quickstart.yaml", "-n", "1", "--save-maps", "maps"]) == 0
    assert main(["simulate", "mock.yaml", "--save-catalogs", "mock", "--rows", "50000"]) == 0
    for name in set(examples()) - {"kids1000", "mock"}:  # not our data to make; not fitted
        info = yaml_load_file(f"{name}.yaml")
        info["theory"][THEORY] = {"interpolate": False}
        if name != "quickstart":  # whose covariance is in the cache
            info["likelihood"][LIKELIHOOD].setdefault("covariance", {}).setdefault("method", "inka")
        if name == "paper_grid":
            info["likelihood"][LIKELIHOOD]["nside"] = 64
        if name == "stage4":  # its non-Gaussian terms alone would take 15 s
            info["likelihood"][LIKELIHOOD]["covariance"]["non_gaussian"] = False
        _, sampler = run(info | {"sampler": {"evaluate": None}}, test=True)
        likelihood = sampler.model.likelihood[LIKELIHOOD]
        chi2 = -2 * sampler.model.loglike(likelihood._fiducial.sampled, return_derived=False)
        expected = 0 if name == "paper_grid" else len(likelihood.points)
        assert abs(chi2 - expected) < 4 * np.sqrt(2 * expected) + 1e-6, name


SMALLER = {
    "cobaya_pclcov.CCL:": f"cobaya_pclcov.CCL: {INTERPOLATED}",
    "nside: 256": "nside: 32",
    "sigma_e: 0.04": "sigma_e: 0.005",
    "bias: 1.0": "bias: 2.5",
    "mean: 0.6,": "mean: 0.4,",
    "lmax: 511": "lmax: 79",
    "width: 30": "width: 13",
    "lmin: 100": "lmin: 15",
    "non_gaussian: false": "non_gaussian: false, method: inka",
    "points: 50": "points: 12",
}
QUICKER = {"simulate": ["--rows", "100000"], "check": ["--starts", "1"], "summary": ["-n", "2"]}


def run_smaller(command):
    """Ours run in this process, which has made its imports."""
    program, *words = shlex.split(command)
    if program == "cobaya-run":
        run(*words)
    elif program == "pclcov":
        assert main(words + QUICKER.get(words[0], [])) == 0, command
        if words[0] == "example":
            text = (path := Path(f"{words[1]}.yaml")).read_text()
            for old, new in SMALLER.items():
                text = text.replace(old, new)
            path.write_text(text)
    else:
        subprocess.run(
            re.sub("^python", shlex.quote(sys.executable), command), shell=True, check=True
        )
        for key in Path().glob("*/blind.key"):
            key.write_text(f"the same in every test, of {len(key.read_text())} characters")


@pytest.mark.long
def test_the_walk_through(caplog, capsys, monkeypatch):
    monkeypatch.setattr(
        Figure,
        "savefig",
        lambda _, path, **options: Path(path).touch() if isinstance(path, Path) else None,
    )
    page, warned, printed = DOCS / "walk-through.md", {}, {}
    for command in re.split(r"\n| && ", "".join(snippets("sh", page)).strip()):
        caplog.clear()
        run_smaller(command)
        warned[command], printed[command] = (
            warnings_in(caplog),
            capsys.readouterr().out + caplog.text,
        )
    assert "Most likely" not in warned["pclcov plot run.yaml"]
    for name, cause in (
        ("both", "the shear of s1 has the opposite sign"),
        ("one", "one component of the shear of s1 is reversed"),
    ):
        assert cause in warned[f"pclcov plot {name}.yaml"]
        assert cause in page.read_text(encoding="utf-8")
    assert "Passed" in printed["pclcov check run.yaml"]
    assert "BLINDED" in printed["pclcov summary run.yaml"]
    assert "BLINDED" not in printed["pclcov plot final.yaml"]
    assert Path("final_plots/contours.png").exists()
    assert Path("release.fits").exists()


def test_the_citation_has_the_version():
    citation = yaml.safe_load((DOCS.parent / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == __version__


def test_an_example_does_not_replace_an_edited_copy(capsys):
    Path("quickstart.yaml").write_text("mine")
    assert main(["example", "quickstart"]) == main(["example", "quikstart"]) == 1
    assert Path("quickstart.yaml").read_text() == "mine"
    assert "Did you mean 'quickstart'" in capsys.readouterr().err


def test_the_python_snippets(capsys):
    save(make_info(params=PRIORS))
    exec("\n".join(snippets("python", DOCS / "library.md")), {})
    assert "(4, 5, 4, 48)" in capsys.readouterr().out


@pytest.mark.parametrize(
    "snippet", snippets("yaml", *sorted(DOCS.glob("*.md"))), ids=lambda s: str(len(s))
)
def test_the_yaml_snippets(snippet):
    info = quick_info(nside=32, bandpowers={"lmin": 2, "width": 24})
    pclcov("covariance", info, "-o", "spectra.fits")
    np.save("systematics.npy", 1e-22 * np.eye(9))
    hp.write_map("weights.fits", sphere_mask(32, 0))
    for seed, name in enumerate(("delta", "e1", "e2", "dust", "variance")):
        hp.write_map(f"{name}.fits", 1e-3 * np.random.default_rng(seed).random(12 * 32**2))
    Path("nz.csv").write_text("z,bin1,bin2\n0,0,0\n0.5,2,1\n1,1,2\n1.5,0,0\n")
    hp.write_alm("klm.fits", 1e-4 * np.ones(hp.Alm.getsize(95), complex))
    Path("blind.key").write_text("any text that is long enough")
    np.savetxt("lenses.txt", [[13.5 + 24 * i, 1e-5, 1e-7] for i in range(3)])
    np.savetxt("shear.txt", [[13.5 + 24 * i, 1e-6] for i in range(3)])
    for name in ("auto.txt", "cross.txt"):
        np.savetxt(name, [(np.arange(74) - 2) // 24 == i for i in range(3)] / np.float64(24))
    np.savetxt("cov.txt", 1e-12 * np.eye(9))
    changes = yaml_load(snippet)
    if "catalog" in snippet:
        pclcov("simulate", info, "--save-catalogs", "mock", "--rows", 5000)
        info["likelihood"][LIKELIHOOD]["nside"] = None
    info["likelihood"][LIKELIHOOD] |= changes.pop("likelihood", {}).get(LIKELIHOOD, {})
    model = get_model(info | changes)
    assert np.isfinite(
        model.loglike(model.likelihood[LIKELIHOOD]._fiducial.sampled, return_derived=False)
    )


def test_every_option_is_in_the_manual():
    manual = (DOCS / "options.md").read_text(encoding="utf-8")
    for path in (DOCS.parent / "cobaya_pclcov").glob("*.yaml"):
        for option in set(yaml.safe_load(path.read_text())) - {"speed", "sampler_type"}:
            assert f"| `{option}` |" in manual
    assert all(f"`{option}`" in manual for option in (*TRACER_KEYS, *CATALOG_KEYS))
