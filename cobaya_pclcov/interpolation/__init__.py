"""A polynomial that stands in for the Boltzmann code, wherever it has been checked against it.

`space` has the coordinates, `pool` the direct calculations, `polynomial` the fit and `posterior`
the region that matters. `builder` goes round them until the `interpolant` passes its check.
"""
