"""Newton boosting on binned columns, with every fold's trees grown in step.

A tree is complete, and its nodes are numbered level by level. A row goes right at a node if its
bin is above the node's cut. A node that does not split has the cut `NO_SPLIT`.
"""

from libc.math cimport exp, fabs, log1p
from libc.string cimport memset

import numpy as np

NO_SPLIT = 255

cdef enum:
    SQUARED, LOGISTIC, POISSON


cdef inline double _loss(int family, double y, double score) noexcept nogil:
    if family == SQUARED:
        return (y - score) * (y - score) / 2
    if family == LOGISTIC:
        return log1p(exp(-fabs(score))) + (score if score > 0 else 0) - y * score
    return exp(score) - y * score


cdef void _derivatives(
    int family,
    const double[::1] y,
    const double[::1] weights,
    const double[::1] scores,
    const Py_ssize_t[::1] folds,
    Py_ssize_t fold,
    double[:, ::1] pulls,
) noexcept nogil:
    """Each training row's gradient and curvature; 0 for the rows of the fold."""
    cdef Py_ssize_t i
    cdef double mean, curvature
    for i in range(y.shape[0]):
        if folds[i] == fold:
            pulls[i, 0] = pulls[i, 1] = 0
            continue
        if family == SQUARED:
            mean, curvature = scores[i], 1
        elif family == LOGISTIC:
            mean = 1 / (1 + exp(-scores[i]))
            curvature = mean * (1 - mean)
        else:
            mean = exp(scores[i])
            curvature = mean
        pulls[i, 0], pulls[i, 1] = weights[i] * (y[i] - mean), weights[i] * curvature


cdef void _split(
    const double* histogram,
    const Py_ssize_t[::1] starts,
    double ridge,
    int* column,
    int* cut,
) noexcept nogil:
    cdef Py_ssize_t j, b
    cdef double pull = 0, mass = 0, left, left_mass, right_mass, gain, best
    for b in range(starts[0], starts[1]):
        pull += histogram[2 * b]
        mass += histogram[2 * b + 1]
    best = pull * pull / (mass + ridge) + 1e-12
    column[0], cut[0] = 0, 255
    for j in range(starts.shape[0] - 1):
        left = left_mass = 0
        for b in range(starts[j], starts[j + 1] - 1):
            left += histogram[2 * b]
            left_mass += histogram[2 * b + 1]
            right_mass = mass - left_mass
            gain = left * left * (right_mass + ridge) + (pull - left) * (pull - left) * (
                left_mass + ridge
            )
            # Of splits that part the rows alike, the first stands: rounding must not choose.
            if gain > (1 + 1e-9) * best * (left_mass + ridge) * (right_mass + ridge):
                if 2 * left_mass >= ridge and 2 * right_mass >= ridge:
                    best = gain / ((left_mass + ridge) * (right_mass + ridge))
                    column[0], cut[0] = <int>j, <int>(b - starts[j])


cdef void _grow(
    const unsigned char[:, ::1] bins,
    const Py_ssize_t[::1] starts,
    const double[:, ::1] pulls,
    int depth,
    double ridge,
    double[:, ::1] histograms,
    int[::1] nodes,
    int[::1] columns,
    int[::1] cuts,
) noexcept nogil:
    """One tree. ``nodes`` ends as each row's leaf, numbered after the inner nodes."""
    cdef Py_ssize_t i, j, b, n = bins.shape[0], p = bins.shape[1], size = histograms.shape[1]
    cdef int level, node, first, sibling
    cdef double pull, mass
    cdef double* histogram
    cdef double* cell
    cdef Py_ssize_t counts[128]
    cdef bint summed[128]
    memset(&nodes[0], 0, n * sizeof(int))
    summed[0] = True
    for level in range(depth):
        first = (1 << level) - 1
        for node in range(first, 2 * first + 1):
            if node:
                # The smaller of two siblings is summed, and the other is what their parent leaves.
                sibling = node + 1 if node % 2 else node - 1
                summed[node] = counts[node] + node % 2 <= counts[sibling]
            if summed[node]:
                memset(&histograms[node, 0], 0, size * sizeof(double))
        for i in range(n):
            pull, mass = pulls[i, 0], pulls[i, 1]
            if mass > 0 and summed[nodes[i]]:
                histogram = &histograms[nodes[i], 0]
                for j in range(p):
                    cell = histogram + 2 * (starts[j] + bins[i, j])
                    cell[0] += pull
                    cell[1] += mass
        for node in range(first, 2 * first + 1):
            if not summed[node]:
                sibling = node + 1 if node % 2 else node - 1
                for b in range(size):
                    histograms[node, b] = histograms[(node - 1) // 2, b] - histograms[sibling, b]
            _split(&histograms[node, 0], starts, ridge, &columns[node], &cuts[node])
            counts[2 * node + 1] = counts[2 * node + 2] = 0
        for i in range(n):
            node = nodes[i]
            node = 2 * node + 1 + (bins[i, columns[node]] > cuts[node])
            nodes[i] = node
            counts[node] += 1


def boost(
    const unsigned char[:, ::1] bins,
    const Py_ssize_t[::1] starts,
    const double[::1] y,
    const double[::1] weights,
    const Py_ssize_t[::1] folds,
    double[:, ::1] scores,
    int family,
    int depth,
    double rate,
    double ridge,
    int most,
    int patience,
):
    """Add trees to each fold's ``scores`` until the pooled held-out loss stops falling.

    Returns the columns, cuts and leaves (folds x trees x nodes) up to the best number of trees.
    """
    if not 1 <= depth <= 6:
        raise ValueError("depth must lie from 1 to 6.")
    cdef Py_ssize_t i, fold, n = bins.shape[0], count = scores.shape[0]
    cdef int leaf, tree, kept = 0, inner = (1 << depth) - 1
    cdef double loss, least = 0
    cdef double sums[64][2]
    all_columns = np.zeros((count, most, inner), np.intc)
    all_cuts = np.zeros((count, most, inner), np.intc)
    all_leaves = np.zeros((count, most, inner + 1))
    cdef int[:, :, ::1] columns = all_columns, cuts = all_cuts
    cdef double[:, :, ::1] leaves = all_leaves
    cdef double[:, ::1] pulls = np.empty((n, 2))
    cdef double[:, ::1] histograms = np.empty((inner, 2 * starts[starts.shape[0] - 1]))
    cdef int[::1] nodes = np.empty(n, np.intc)
    with nogil:
        for i in range(n):
            least += weights[i] * _loss(family, y[i], scores[folds[i], i])
        for tree in range(most):
            loss = 0
            for fold in range(count):
                _derivatives(family, y, weights, scores[fold], folds, fold, pulls)
                _grow(
                    bins, starts, pulls, depth, ridge, histograms, nodes,
                    columns[fold, tree], cuts[fold, tree],
                )
                memset(sums, 0, sizeof(sums))
                for i in range(n):
                    sums[nodes[i] - inner][0] += pulls[i, 0]
                    sums[nodes[i] - inner][1] += pulls[i, 1]
                for leaf in range(inner + 1):
                    leaves[fold, tree, leaf] = rate * sums[leaf][0] / (sums[leaf][1] + ridge)
                for i in range(n):
                    scores[fold, i] += leaves[fold, tree, nodes[i] - inner]
                    if folds[i] == fold:
                        loss += weights[i] * _loss(family, y[i], scores[fold, i])
            if loss < least - 1e-6:
                least, kept = loss, tree + 1
            elif tree + 1 - kept >= patience:
                break
    return all_columns[:, :kept], all_cuts[:, :kept], all_leaves[:, :kept]


def total(
    const double[:, :] x,
    const Py_ssize_t[::1] used,
    const double[::1] signs,
    const int[:, ::1] columns,
    const double[:, ::1] thresholds,
    const double[:, ::1] leaves,
):
    """Each row's sum over the trees, which see the ``used`` columns times their signs.

    A row goes right where it is above the threshold.
    """
    cdef Py_ssize_t i, j, tree, start, size, inner = columns.shape[1]
    result = np.zeros(x.shape[0])
    cdef double[::1] sums = result
    # So many rows at a time stay in the cache.
    cdef double[:, ::1] block = np.empty((used.shape[0] + 1, 128))
    cdef double[:, ::1] values = np.empty((inner + 1, 128))
    cdef const double* leaf
    with nogil:
        for start in range(0, x.shape[0], 128):
            size = min(128, x.shape[0] - start)
            for j in range(used.shape[0]):
                for i in range(size):
                    block[j, i] = x[start + i, used[j]] * signs[j]
            for tree in range(columns.shape[0]):
                # From the leaves up, a node takes one child's value, for many rows at once.
                for j in range(inner - 1, -1, -1):
                    if 2 * j + 1 >= inner:
                        leaf = &leaves[tree, 2 * j + 1 - inner]
                        _leaf(
                            &block[columns[tree, j], 0], thresholds[tree, j], leaf[0], leaf[1],
                            &values[j, 0], size,
                        )
                    else:
                        _branch(
                            &block[columns[tree, j], 0], thresholds[tree, j],
                            &values[2 * j + 1, 0], &values[2 * j + 2, 0], &values[j, 0], size,
                        )
                for i in range(size):
                    sums[start + i] += values[0, i]
    return result


cdef inline void _leaf(
    const double* x, double threshold, double left, double right, double* chosen, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        chosen[i] = right if x[i] > threshold else left


cdef inline void _branch(
    const double* x,
    double threshold,
    const double* left,
    const double* right,
    double* chosen,
    Py_ssize_t size,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double low, high
    for i in range(size):
        low, high = left[i], right[i]
        chosen[i] = high if x[i] > threshold else low
