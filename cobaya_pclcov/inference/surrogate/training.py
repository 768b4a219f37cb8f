"""Fitting the polynomials to true evaluations."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...common import Array
from ..posterior import Evaluated, Posterior
from .density import Polynomials
from .terms import SparsePolynomial, grow
from .walls import walls_between

_TOLERANCE = 0.04  # the Δχ² of the whole prediction, or the variance of the scalars' sum
_UNSEEN = 0.005  # σ, by which a parameter may move a block that does not count as reading it
_HEADROOM = 5.0  # of a scalar, above the highest that has been seen


class Piece(NamedTuple):
    """A block of a data term."""

    term: int
    points: Array
    """Within that term."""
    root: Array
    """|root @ change|² is the χ² of a change in these points alone."""


def pieces_of(posterior: Posterior) -> list[Piece]:
    pieces = []
    for index, term in enumerate(posterior.terms):
        for points in term.blocks:
            columns = np.zeros((len(term.data), len(points)))
            columns[points, np.arange(len(points))] = 1
            pieces.append(Piece(index, points, np.linalg.qr(term.whitening.whiten(columns))[1]))
    return pieces


def typical_drop(n_parameters: int) -> float:
    """Of ln p below the peak, which nearly all samples of a Gaussian stay within."""
    return n_parameters / 2 + 2 * np.sqrt(n_parameters) + 2


def dependence(posterior: Posterior, bases: Array, sigmas: Array, small: Array) -> Array:
    """Whether each piece, and then each scalar, reads each coordinate, (n_blocks, n).

    It steps away from each of the points `bases` by `sigmas`, or by `small` where the model would
    be slow. A parameter may be switched off at a special point, such as a peak at a prior's end.
    """
    prior, size, pieces = posterior.chart.prior, len(sigmas), pieces_of(posterior)
    reads = []
    for base in bases:
        inwards = np.where(base + sigmas < prior.high, 1, -1)
        steps = inwards * np.where(
            posterior.is_quick(base + np.diag(inwards * sigmas)), sigmas, small
        )
        points = np.clip([base, *(base + np.diag(steps))], prior.low, prior.high)
        outputs = _outputs(posterior, pieces, posterior.evaluate(points, roughly=True))
        changes = np.array([np.linalg.norm(x[1:] - x[0], axis=1) for x in outputs]).reshape(
            -1, size
        )
        reads.append(~(changes * np.abs(sigmas / steps) < _UNSEEN))  # a failure counts as a change
    return np.any(reads, axis=0)


def train(posterior: Posterior, known: Evaluated, reads: Array) -> Polynomials:
    """All processes call this together."""
    forbidden, pieces = known.points[np.isinf(known.loglike)], pieces_of(posterior)
    known = known.where(np.isfinite(known.loglike))
    weights = _weights(posterior, known)
    share = weights**2 / np.sum(weights**2)
    centre, mean = share @ known.points, share @ known.vectors
    scale = np.sqrt(share @ (known.points - centre) ** 2)
    coordinates, outputs = (known.points - centre) / scale, _outputs(posterior, pieces, known)
    tolerance = _TOLERANCE / len(outputs)
    axes = [
        _main_axes((values - share @ values) * weights[:, None], tolerance / 5)
        for values in outputs[: len(pieces)]
    ]
    targets = [(values - share @ values) @ own for values, own in zip(outputs, axes, strict=False)]
    targets += outputs[len(pieces) :]

    def fit(block: int) -> SparsePolynomial:
        own = np.flatnonzero(reads[block])
        terms = grow(coordinates[:, own], weights, targets[block], tolerance)
        return SparsePolynomial(terms.parents, np.append(own, 0)[terms.factors], terms.coefficients)

    blocks = posterior.workers.forked(fit, range(len(targets)), "Polynomials")
    mixings, offsets = [], []
    for index, (term, place) in enumerate(zip(posterior.terms, posterior.places, strict=True)):
        own = [i for i, piece in enumerate(pieces) if piece.term == index]
        columns = []
        for i in own:
            columns.append(np.zeros((len(term.data), axes[i].shape[1])))
            columns[-1][pieces[i].points] = linalg.solve_triangular(pieces[i].root, axes[i])
        mixing, offset = _compressed(
            term.whitening.whiten(np.hstack(columns)),
            term.whitening.whiten(mean[place] - term.data),
            np.hstack([targets[i] for i in own]) * weights[:, None],
        )
        mixings.append(mixing)
        offsets.append(offset)
    return Polynomials(
        centre,
        scale,
        np.array([block.coefficients.shape for block in blocks]),
        np.concatenate([block.parents for block in blocks]),
        np.concatenate([block.factors for block in blocks]),
        np.concatenate([block.coefficients.ravel() for block in blocks]),
        mixings,
        offsets,
        known.scalars.max(axis=0) + _HEADROOM + len(centre) / 2,
        walls_between(known.points, forbidden),
    )


def _outputs(posterior: Posterior, pieces: list[Piece], known: Evaluated) -> list[Array]:
    """Of each piece and each scalar, (m, ·), in units in which an error of 1 moves ln L by 1."""
    vectors = [known.vectors[:, place] for place in posterior.places]
    scaled = [vectors[piece.term][:, piece.points] @ piece.root.T for piece in pieces]
    return scaled + list(known.scalars.T[:, :, None])


def _weights(posterior: Posterior, known: Evaluated) -> Array:
    """Far below the peak, a point need only be seen to have no weight."""
    logpost = posterior.logpost(known)
    drop = logpost.max() - logpost - typical_drop(known.points.shape[1])
    weights = (1 + 2 * np.maximum(drop, 0)) ** -0.5
    return np.minimum(weights * max(0.3 / np.quantile(weights, 0.75), 1), 1)


def _main_axes(rows: Array, tolerance: float) -> Array:
    """The fewest orthonormal columns that leave less than this of the mean square of the rows."""
    values, vectors = np.linalg.eigh(rows.T @ rows / len(rows))
    return vectors[:, min(int(np.sum(np.cumsum(values) < tolerance)), len(values) - 1) :]


def _compressed(mixing: Array, offset: Array, outputs: Array) -> tuple[Array, Array]:
    """The same residual in few numbers: along the axes in which it varies, and along its mean."""
    basis, triangle = np.linalg.qr(mixing)
    varying = basis @ _main_axes(outputs @ triangle.T, _TOLERANCE / 5)
    axes = np.linalg.qr(np.column_stack([varying, offset]))[0]
    return axes.T @ mixing, axes.T @ offset
