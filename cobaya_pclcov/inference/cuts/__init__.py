"""Scale cuts that keep a contaminant from mattering.

`linear` says what a set of points makes of the contaminant, `search` chooses the set, and `refit`
checks the choice with the true model.
"""
