"""Sampling a posterior through a polynomial that stands in for it, with weights from the truth.

Around each peak lies a `basin`. There `terms` grows a sparse polynomial for each block of the
prediction, `density` makes a posterior of them, and `hamiltonian` samples it; the samples are
evaluated truly, and the polynomial is fitted again. `evidence` integrates it by tempering.
`stages` leads through all that, and `estimates` gives the result and its `health`.
"""
