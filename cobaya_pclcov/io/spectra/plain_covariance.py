"""A covariance, or simulated data vectors, in a file that does not say which points they are."""

from collections.abc import Collection
from math import isqrt

import numpy as np

from ...common import Array, InputError, log
from ..files import Source
from ..tables.abscissa import counts_rows
from ..tables.formats import read_matrix
from .two_point import two_point_problem


def read_plain(source: Source, size: int, size_before_cuts: int) -> Array:
    """A square matrix, or one data vector per row. Its width is one of the sizes."""
    array, sizes = read_matrix(source), (size, size_before_cuts)
    values = _as_matrix(source, array, sizes)
    two_point = two_point_problem(source)
    if values.shape[1] not in sizes:
        raise source.error(
            two_point
            or f"has the shape {array.shape}, but the data vector has {size} points, and "
            f"{size_before_cuts} before cuts. Give a square matrix of either size, or one "
            f"simulated data vector per row.{_hint(values, sizes)}"
        )
    if len(values) != values.shape[1] and _holds_a_covariance(values):
        raise source.error(
            f"has {len(values)} rows of {values.shape[1]} values, but they are those of a "
            "symmetric matrix, not simulated data vectors. Rows are missing, or others have been "
            "added: save the square covariance alone."
        )
    if two_point and source.hdu is None:
        log.warning(
            source.says(
                "is a two-point file of CosmoSIS. Its matrix is taken to be in the order of the "
                "data. Check that, and confirm it with {file: ..., hdu: COVMAT}."
            )
        )
    return values


def has_width(source: Source, size: int) -> bool:
    """Whether `read_plain` finds so many points in it."""
    try:
        return _as_matrix(source, read_matrix(source), [size]).shape[1] == size
    except InputError:
        return False


def _as_matrix(source: Source, array: Array, sizes: Collection[int]) -> Array:
    if array.ndim < 2:
        return _from_vector(source, array.ravel(), sizes)
    if array.ndim == 4 and array.shape[:2] == array.shape[2:]:  # by pair and band, twice
        return array.reshape(isqrt(array.size), -1)
    values = array.reshape(len(array), -1)
    if counts_rows(values[0]) and len(values) > 2:  # a header that numbers the columns
        values = values[1:]
    if values.shape[1] > 2 and _are_indices(values[:, :2]):
        return _from_elements(source, values)
    if values.shape[1] > 1 and counts_rows(values[:, 0]):
        return values[:, 1:]
    return values


def _holds_a_covariance(values: Array) -> bool:
    """Whether a square at either end is symmetric, as no simulations are."""
    side = min(values.shape)
    squares = (values[:side, :side], values[-side:, -side:]) if side > 2 else ()
    return any(
        np.all(np.diag(square) > 0) and np.allclose(square, square.T, rtol=1e-4, atol=0)
        for square in squares
    )


def _are_indices(x: Array) -> bool:
    return bool(np.all(np.isfinite(x)) and np.all(x % 1 == 0) and x.min() >= 0 and x.max() > 1)


def _from_vector(source: Source, vector: Array, sizes: Collection[int]) -> Array:
    if len(vector) in sizes and len(vector) > 1:
        raise source.error(
            "holds one number for each point, which may be σ or a variance. Give the whole "
            "covariance; or, if the points are independent, save np.diag(σ**2)."
        )
    side = isqrt(len(vector))
    return (
        vector.reshape(side, side) if side**2 == len(vector) and side in sizes else vector[:, None]
    )


def _from_elements(source: Source, values: Array) -> Array:
    """Rows of (i, j, value), counted from 0 or 1, for the whole matrix or for one triangle."""
    if values.shape[1] > 3:
        raise source.error(
            f"has two indices and {values.shape[1] - 2} more columns. Save three: i, j and the "
            "whole covariance, which may be the sum of several of these."
        )
    i, j = values[:, :2].T.astype(int) - min(int(values[:, :2].min()), 1)
    size = max(i.max(), j.max()) + 1
    n_elements = np.unique([np.minimum(i, j), np.maximum(i, j)], axis=1).shape[1]
    if n_elements < size * (size + 1) // 2 or np.unique([i, j], axis=1).shape[1] < len(i):
        raise source.error(
            f"lists (i, j, value) for {size} points, but lacks or repeats some elements. List each "
            "once, zeros too, for the whole matrix or for one triangle."
        )
    matrix = np.empty((size, size))
    matrix[j, i] = values[:, 2]
    matrix[i, j] = values[:, 2]
    return matrix


def _hint(values: Array, sizes: Collection[int]) -> str:
    if len(values) not in sizes:
        return ""
    if values.shape[1] > len(values) + 1:
        return " If its columns are simulations, transpose it."
    return " Error bars alone, or a column of labels beside the matrix, are not read."
