"""Results that hundreds of tests need alike are computed once in a process.

These functions depend on their arguments alone. A test that counts or breaks what they call is
marked `afresh`.
"""

from collections import OrderedDict
from copy import deepcopy
from dataclasses import replace

from cobaya import component

from cobaya_pclcov.common import digest
from cobaya_pclcov.io.maps import builtin_masks
from cobaya_pclcov.spectra import non_limber
from cobaya_pclcov.spectra.cosmology import Calculator
from cobaya_pclcov.spectra.settings import BOLTZMANN_CODES


def remembered(function, key=lambda *arguments: arguments, copy=deepcopy, most=100):
    known = OrderedDict()

    def call(*arguments):
        name = key(*arguments)
        if name not in known:
            known[name] = function(*arguments)
        known.move_to_end(name)
        if len(known) > most:
            known.popitem(last=False)
        return copy(known[name])

    return call


def _of_calculator(calculator, params, grid=None):
    return digest(calculator.settings, dict(params), grid)


_new_cosmology = Calculator._cosmology
_old_cosmology = remembered(_new_cosmology, _of_calculator, copy=lambda cosmo: cosmo, most=50)


def _cosmology(calculator, params):
    """CCL's cosmology keeps the linear spectrum that CAMB or CLASS gave it."""
    is_slow = calculator.settings.transfer_function in BOLTZMANN_CODES
    return (_old_cosmology if is_slow else _new_cosmology)(calculator, params)


REPLACEMENTS = [
    (Calculator, "_cosmology", _cosmology),
    (Calculator, "tables", remembered(Calculator.tables, _of_calculator, replace, most=500)),
    (builtin_masks, "lsst_mask", remembered(builtin_masks.lsst_mask, most=20)),
    (builtin_masks, "hsc_mask", remembered(builtin_masks.hsc_mask)),
    (non_limber, "_exact", remembered(non_limber._exact, digest, most=20)),
    (component, "yaml_load_file", remembered(component.yaml_load_file)),  # the options' defaults
]
