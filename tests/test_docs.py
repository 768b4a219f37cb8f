"""The examples and the snippets of the manual run."""

import re
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
import yaml
from cases import sphere_mask
from cobaya import get_model, run
from cobaya.yaml import yaml_load, yaml_load_file
from runs import LIKELIHOOD, PRIORS, THEORY, make_info, pclcov, quick_info, save

from cobaya_pclcov.cli import main
from cobaya_pclcov.commands.example import examples
from cobaya_pclcov.options.catalogs import CATALOG_KEYS
from cobaya_pclcov.options.tracers import TRACER_KEYS

DOCS = Path(__file__).parents[1] / "docs"


def snippets(language, *pages):
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def test_the_examples_start_on_the_files_that_they_say_how_to_make():
    for name in examples():
        assert main(["example", name]) == 0
    assert main(["covariance", "quickstart.yaml", "-o", "quickstart.fits"]) == 0
    assert main(["simulate", "quickstart.yaml", "-n", "1", "--save-maps", "maps"]) == 0
    assert main(["simulate", "quickstart.yaml", "--save-catalogs", "mock", "--rows", "50000"]) == 0
    for name in set(examples()) - {"kids1000"}:  # its data are not ours to make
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
