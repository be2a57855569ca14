"""Triangular BLAS-3 routines that let other threads run.

SciPy's Python wrappers hold the interpreter's lock, and NumPy has no triangular products. So the
routines that SciPy exports for Cython are called through ctypes. On two threads, a product for 200
sensors then takes 0.43 of the wrapper's time, and 0.75 of a full product's. Where a build declares
them with other integers than C's int, the wrappers serve.
"""

import ctypes
import re
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import cython_blas, cython_lapack

from geosettle._types import FloatArray

_SIGNATURES = {"trmm": "cccciiddidi", "trsm": "cccciiddidi", "potrf": "cidii"}


def multiply_lower(triangle: FloatArray, right: FloatArray) -> FloatArray:
    """``tril(triangle) @ right``, at half the work of a full product."""
    product = np.array(right, dtype=np.float64, order="C")
    _triangular("trmm", b"R", b"N", triangle, product)
    return product


def multiply_rows(triangle: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """``rows @ tril(triangle).T`` in the precision of `rows`, which may be overwritten."""
    rows = np.ascontiguousarray(rows)
    _triangular("trmm", b"L", b"T", triangle, rows)
    return rows


def whiten_rows(covariance: FloatArray, rows: FloatArray) -> FloatArray:
    """Each row times L⁻ᵀ, where L Lᵀ is `covariance`. Both arguments may be overwritten.

    A `covariance` of Float64 in C order is left with L in its lower triangle.
    """
    root, rows = (np.ascontiguousarray(one, dtype=np.float64) for one in (covariance, rows))
    size, failed = _integer(len(root)), ctypes.c_int()
    if routine := _routine("dpotrf"):
        routine(b"U", size, root.ctypes.data, size, ctypes.byref(failed))
    else:
        root[:] = np.linalg.cholesky(root)
    if failed.value:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    _triangular("trsm", b"L", b"T", root, rows)
    return rows


def _triangular(
    name: str, side: bytes, turn: bytes, triangle: FloatArray, block: FloatArray
) -> None:
    """BLAS reads our rows as columns, so it sees an upper triangle and the block transposed."""
    name = {"f": "s", "d": "d"}[block.dtype.char] + name
    triangle = np.ascontiguousarray(triangle, dtype=block.dtype)
    columns, rows = block.shape
    if triangle.shape != ((rows, rows) if side == b"L" else (columns, columns)):
        raise ValueError(f"shapes {triangle.shape} and {block.shape} do not match")
    if block.size and (routine := _routine(name)):
        one = ctypes.byref(np.ctypeslib.as_ctypes_type(block.dtype)(1.0))
        shape = _integer(rows), _integer(columns)
        left = triangle.ctypes.data, _integer(len(triangle))
        routine(side, b"U", turn, b"N", *shape, one, *left, block.ctypes.data, shape[0])
    elif block.size:
        wrapper = getattr(linalg.blas, name)
        block[:] = wrapper(1.0, triangle.T, block.T, side=side == b"R", trans_a=turn == b"T").T


def _integer(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


@cache
def _routine(name: str) -> Any:
    """The routine, or None unless it is declared with just the char, int and real pointers."""
    try:
        capsule = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name]
        python, pointer = ctypes.pythonapi, ctypes.PYFUNCTYPE
    except (AttributeError, KeyError):
        return None
    label = pointer(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", python))(capsule)
    types = {"c": "char", "i": "int", "d": rf"\w+_{name[0]}"}
    arguments = ", ".join(rf"{types[letter]} \*" for letter in _SIGNATURES[name[1:]])
    if not re.fullmatch(rf"void \({arguments}\)", label.decode()):
        return None
    address = pointer(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(_SIGNATURES[name[1:]]))
    return routine(address(("PyCapsule_GetPointer", python))(capsule, label))
