"""Simulation sets store digests of templates and variances, so not one bit of those may change."""

import healpy as hp
import numpy as np
from runs import survey_of


def test_templates_and_variances_are_rounded_as_in_stored_sets(tmp_path):
    mask, template, variance = np.random.default_rng(0).uniform(0.1, 1, (3, 768))
    files = {name: str(tmp_path / f"{name}.fits") for name in ("mask", "template", "variance")}
    for file, values in zip(files.values(), (mask, template, variance), strict=True):
        hp.write_map(file, values, dtype=np.float64)
    tracer = {"templates": [files["template"]], "noise_variance": files["variance"]}
    survey = survey_of(files["mask"], tracer=tracer | {"number_density": None})
    np.testing.assert_array_equal(survey.templates()["g0"][0].read()[0], mask * template / mask)
    found = survey.workspace.fields["g0"].noise_variance
    np.testing.assert_array_equal(found, mask**2 * variance / mask**2)
