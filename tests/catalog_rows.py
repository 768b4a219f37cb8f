"""The rows of a catalogue, without a run around them."""

from pathlib import Path

import numpy as np

from cobaya_pclcov.options.catalogs import parse_catalog
from cobaya_pclcov.options.sections import Files, Section
from cobaya_pclcov.survey.catalogs.rows import selected_rows


def options_of(file, **given):
    catalog = {"file": file, "ra": "RA", "dec": "DEC"} | given
    return parse_catalog(Section("t", {"catalog": catalog}, None), "catalog", Files(Path()))


def rows_of(file, more=None, **given):
    chunks = list(selected_rows(options_of(file, **given), more or {}, "a test", warns=True))
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
