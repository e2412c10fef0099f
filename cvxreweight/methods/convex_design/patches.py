"""A diagonal bound on a large sparse matrix, such as that of an image, from SDPs on patches.

The columns are split into patches along their weakest couplings. Each patch is solved against the
Schur complement of the columns around it, at their present r. Columns farther off are ignored, so
the result is only a proposal until one sparse factorisation of the whole matrix proves it.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._core.checks import Array
from ..._core.parallel import progress
from ...certificates.msc.diagonal import lowest_pair
from ...certificates.msc.gram import WholeGram
from ...certificates.msc.structured import SparseGram
from .diagonal import Sdp

# Tuned on the study of point sources: the most columns in a patch, and in the ring around it.
_PATCH, _RING = 32, 96

# Tuned there too. The share of each patch's gain that is kept, since the rest covers the columns
# beyond the ring; and the gap of its SDP, which is well within that rest.
_KEPT, _TOLERANCE = 0.98, 1e-3


def patch_bound(gram: SparseGram, sdp: Sdp) -> Array:
    """Return r ≥ 0 with B − diag(r) proved definite, or zeros if B itself is not."""
    order = len(gram.diagonal)
    if not gram.proves(np.zeros(order)):
        return np.zeros(order)
    patches, local = _patches(gram), np.zeros(order)
    for patch, ring in patches:
        with suppress(np.linalg.LinAlgError):
            local[patch] = max(lowest_pair(_complement(gram, patch, ring, 0 * local))[0], 0.0)
    # As on a band, the floor follows the smallest eigenvalue nearby and not that of the whole.
    floor = (sdp.floor or 0.0) * gram.largest_multiple(local) * local
    sdp, r = replace(sdp, tol=_TOLERANCE), floor.copy()
    with progress("patches", len(patches)) as advance:
        for patch, ring in patches:
            with suppress(np.linalg.LinAlgError):  # the patch then stays at its floor
                room = WholeGram.given(_complement(gram, patch, ring, r))
                r[patch] += _KEPT * sdp.maximise(room, np.ones(len(patch)), 0.0)[0]
            advance()
    return gram.within(r, floor)


def _patches(gram: SparseGram) -> list[tuple[Array, Array]]:
    """The columns of each patch, and those most strongly coupled to it within two steps."""
    scale = sparse.diags_array(gram.diagonal**-0.5)
    coupling = sparse.csr_array(scale @ abs(gram.matrix) @ scale)
    labels = _clusters(coupling)
    members = sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))
    reach = members @ coupling @ coupling
    found = []
    for k in range(members.shape[0]):
        row = slice(reach.indptr[k], reach.indptr[k + 1])
        near = reach.indices[row][np.argsort(-reach.data[row], kind="stable")]
        patch = members.indices[members.indptr[k] : members.indptr[k + 1]]
        found.append((patch, near[labels[near] != k][:_RING]))
    return found


def _clusters(coupling: Any) -> Array:
    """Label the columns, joining the most strongly coupled first while a patch stays small."""
    from scipy.cluster.hierarchy import DisjointSet
    from scipy.sparse.csgraph import minimum_spanning_tree

    edges = -sparse.triu(coupling, k=1, format="csr")
    # SciPy 1.15 takes only 32-bit indices here.
    edges.indices, edges.indptr = edges.indices.astype(np.int32), edges.indptr.astype(np.int32)
    tree = minimum_spanning_tree(edges).tocoo()
    clusters = DisjointSet(range(coupling.shape[0]))
    for i, j in np.c_[tree.row, tree.col][np.argsort(tree.data, kind="stable")].tolist():
        if clusters.subset_size(i) + clusters.subset_size(j) <= _PATCH:
            clusters.merge(i, j)
    return np.unique([clusters[i] for i in clusters], return_inverse=True)[1]


def _complement(gram: SparseGram, patch: Array, ring: Array, r: Array) -> Array:
    """The Schur complement of B − diag(r) on the patch, with only the ring eliminated."""
    both = np.r_[ring, patch]
    block = gram.matrix[:, both][both].toarray() - np.diag(r[both])
    corner = linalg.cholesky(block, lower=True, check_finite=False)[len(ring) :, len(ring) :]
    return corner @ corner.conj().T
