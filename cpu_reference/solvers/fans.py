"""Events, of which one happens whenever the present vertices of a network are not connected."""

from ctypes import Structure, byref, c_double, c_int64, c_void_p

import numpy as np

from cpu_reference.solvers.blocks import pointer
from cpu_reference.solvers.library import call


class _Network(Structure):
    _fields_ = (("size", c_int64), ("starts", c_void_p), ("neighbors", c_void_p), ("absent", c_void_p))


def splits(links: np.ndarray, absent: np.ndarray, enough: float, most: int) -> np.ndarray | None:
    """Return (3, cells) events, factors and vertices, in order; or None if there are over `most` cells.

    An event happens if each of its factors has a vertex that is absent, or a ~vertex that is present. The (2, m)
    `links` are distinct. Paths are added to an event until its chance is below `enough`.
    """
    own, other = np.append(*links), np.append(*links[::-1])
    if not ((own >= 0) & (own < len(absent)) & (own != other)).all():
        raise ValueError("A link must join two of the vertices.")
    starts = np.append(0, np.bincount(own, minlength=len(absent)).cumsum()).astype(np.int64)
    arrays = starts, other[np.argsort(own, kind="stable")].astype(np.int32), np.ascontiguousarray(absent, float)
    network, rows, count = _Network(len(absent), *map(pointer, arrays)), np.empty((most, 3), np.int32), c_int64()
    call("fans", byref(network), c_double(enough), c_int64(most), pointer(rows), byref(count))
    return rows[: count.value].T.astype(int) if count.value <= most else None
