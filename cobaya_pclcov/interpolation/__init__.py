"""A polynomial that stands in for the Boltzmann code, wherever it has been checked against it.

A `task` says what is to be interpolated over a `space`. The `pool` holds the runs, full or rough,
that `design` asks for, and `fitting` fits and checks a `polynomial` on them. `locating` finds the
`cloud` of the posterior. `builder` goes round these until the `interpolant` passes its check.
"""
