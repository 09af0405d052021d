"""Newton boosting on binned columns, with every fold's trees grown in step.

A tree is complete, and its nodes are numbered level by level. A row goes right at a node if its
bin is above the node's cut. A node that does not split has the cut `NO_SPLIT`.
"""

cimport cython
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


cdef struct Sums:
    double pull
    double mass


@cython.final
cdef class _Grower:
    """Grows one tree at a time on the same bins.

    A row lists only the cells of a histogram where it is outside its column's commonest bin, whose
    sums are what the others leave. So a factor's many indicators cost no more than one column.
    """

    #: Columns x rows, and the first cell of each column.
    cdef const unsigned char[:, ::1] bins
    cdef const Py_ssize_t[::1] starts
    cdef const Py_ssize_t[::1] commonest
    #: Rows x their cells. A short row is filled with spare cells, which follow the last column's.
    cdef unsigned int[:, ::1] cells
    cdef int depth
    cdef double ridge
    #: Each row's gradient and curvature; and its node, which ends as its leaf.
    cdef double[:, ::1] pulls
    cdef unsigned char[::1] nodes
    cdef int[::1] chosen
    cdef double[:, ::1] histograms
    cdef Sums sums[128]

    def __init__(self, bins, starts, int depth, double ridge):
        cdef Py_ssize_t i, j, cell, n = len(bins), size = starts[len(starts) - 1]
        columns = np.ascontiguousarray(bins.T)
        common = np.array([np.bincount(column).argmax() for column in columns], np.intp)
        width = (columns != common.astype(np.uint8)[:, None]).sum(axis=0, dtype=np.intc).max()
        self.bins, self.starts, self.depth, self.ridge = columns, starts, depth, ridge
        self.commonest = starts[: len(common)] + common
        self.cells = np.tile(np.arange(size, size + width, dtype=np.uintc), (n, 1))
        self.pulls, self.nodes = np.empty((n, 2)), np.empty(n, np.uint8)
        self.histograms = np.empty(((1 << depth) - 1, 2 * (size + width)))
        self.chosen = np.zeros(n, np.intc)
        with nogil:
            for j in range(self.bins.shape[0]):
                for i in range(n):
                    cell = self.starts[j] + self.bins[j, i]
                    if cell != self.commonest[j]:
                        self.cells[i, self.chosen[i]] = <unsigned int>cell
                        self.chosen[i] += 1

    cdef void _sum(self, int node, const int* rows, Py_ssize_t count) noexcept nogil:
        """The histogram of a node that holds these rows."""
        cdef Sums* histogram = <Sums*>&self.histograms[node, 0]
        cdef const Sums* pulls = <Sums*>&self.pulls[0, 0]
        cdef const unsigned int* cells
        cdef Py_ssize_t i, j, width = self.cells.shape[1]
        cdef Sums row, rest, whole = Sums(0, 0)
        memset(histogram, 0, self.histograms.shape[1] * sizeof(double))
        for i in range(count):
            row, cells = pulls[rows[i]], &self.cells[rows[i], 0]
            _add(&whole, row)
            for j in range(width):
                _add(histogram + cells[j], row)
        for j in range(self.bins.shape[0]):
            rest = Sums(0, 0)
            for i in range(self.starts[j], self.starts[j + 1]):
                _add(&rest, histogram[i])
            histogram[self.commonest[j]] = _less(whole, rest)
        self.sums[node] = whole

    cdef void _sum_children(self, int node, const int* rows, Py_ssize_t count) noexcept nogil:
        """The smaller of the two is summed, and the other is what their parent leaves."""
        cdef int left = 2 * node + 1
        cdef int small = left + (self.sums[left + 1].mass < self.sums[left].mass)
        cdef const unsigned char* nodes = &self.nodes[0]
        cdef int* chosen = &self.chosen[0]
        cdef Py_ssize_t i, size = 0
        for i in range(count):
            chosen[size] = rows[i]
            size += nodes[rows[i]] == small
        self._sum(small, chosen, size)
        cdef double* large = &self.histograms[2 * left + 1 - small, 0]
        for i in range(self.histograms.shape[1]):
            large[i] = self.histograms[node, i] - self.histograms[small, i]

    cdef void _split(self, int node, int* column, int* cut) noexcept nogil:
        """The best split, and its children's sums."""
        cdef const Sums* histogram = <Sums*>&self.histograms[node, 0]
        cdef Py_ssize_t j, b
        cdef Sums left, right, whole = self.sums[node], kept = whole
        cdef double gain, masses, ridge = self.ridge
        cdef double best = whole.pull * whole.pull / (whole.mass + ridge) + 1e-12
        column[0], cut[0] = 0, 255
        for j in range(self.bins.shape[0]):
            left = Sums(0, 0)
            for b in range(self.starts[j], self.starts[j + 1] - 1):
                _add(&left, histogram[b])
                right = _less(whole, left)
                gain = left.pull * left.pull * (right.mass + ridge)
                gain += right.pull * right.pull * (left.mass + ridge)
                masses = (left.mass + ridge) * (right.mass + ridge)
                # Of splits that part the rows alike, the first stands: rounding must not choose.
                if gain > (1 + 1e-9) * best * masses:
                    if (2 + 1e-9) * min(left.mass, right.mass) >= ridge:
                        best, kept = gain / masses, left
                        column[0], cut[0] = <int>j, <int>(b - self.starts[j])
        self.sums[2 * node + 1], self.sums[2 * node + 2] = kept, _less(whole, kept)

    cdef void grow(self, const int* rows, Py_ssize_t count, int* columns, int* cuts) noexcept nogil:
        """One tree, from the `pulls` of these rows. All the rows are sent down it."""
        cdef int node, inner = (1 << self.depth) - 1
        cdef Py_ssize_t n = self.nodes.shape[0]
        memset(&self.nodes[0], 0, n)
        self._sum(0, rows, count)
        for node in range(inner):
            self._split(node, columns + node, cuts + node)
            _descend(&self.nodes[0], &self.bins[columns[node], 0], n, node, cuts[node])
            if 2 * node + 1 < inner:
                self._sum_children(node, rows, count)


cdef inline void _add(Sums* total, Sums more) noexcept nogil:
    total.pull += more.pull
    total.mass += more.mass


cdef inline Sums _less(Sums whole, Sums part) noexcept nogil:
    return Sums(whole.pull - part.pull, whole.mass - part.mass)


cdef void _descend(
    unsigned char* nodes, const unsigned char* bins, Py_ssize_t n, unsigned char node,
    unsigned char cut,
) noexcept nogil:
    """Move a node's rows to its children. With bytes and no branch, many go at once."""
    cdef Py_ssize_t i
    cdef unsigned char step
    for i in range(n):
        step = node + 1 + (bins[i] > cut)
        nodes[i] += step if nodes[i] == node else 0


cdef void _derivatives(
    int family,
    const double[::1] y,
    const double[::1] weights,
    const double* fitted,
    double* pulls,
) noexcept nogil:
    """Each row's gradient and curvature, from its mean; or, if logistic, from its odds."""
    cdef Py_ssize_t i
    cdef double mean
    if family == LOGISTIC:
        for i in range(y.shape[0]):
            mean = 1 - 1 / (1 + fitted[i])
            pulls[2 * i] = weights[i] * (y[i] - mean)
            pulls[2 * i + 1] = weights[i] * (mean * (1 - mean))
        return
    for i in range(y.shape[0]):
        pulls[2 * i] = weights[i] * (y[i] - fitted[i])
        pulls[2 * i + 1] = weights[i] * (fitted[i] if family == POISSON else 1)


def boost(
    bins,
    starts,
    const double[::1] y,
    const double[::1] weights,
    folds,
    scores,
    int family,
    int depth,
    double rate,
    double ridge,
    int most,
    int patience,
):
    """Grow trees on each fold's ``scores`` until the pooled held-out loss stops falling.

    Returns the columns, cuts and leaves (folds x trees x nodes) up to the best number of trees.
    """
    if not 1 <= depth <= 6:
        raise ValueError("depth must lie from 1 to 6.")
    cdef Py_ssize_t i, k, fold, n = len(bins), count = len(scores)
    cdef int leaf, tree, kept = 0, inner = (1 << depth) - 1
    cdef double loss, least = 0
    cdef double factors[64]
    cdef double* steps
    all_columns = np.zeros((count, most, inner), np.intc)
    all_cuts = np.zeros((count, most, inner), np.intc)
    all_leaves = np.zeros((count, most, inner + 1))
    if not most:
        return all_columns, all_cuts, all_leaves
    cdef int[:, :, ::1] columns = all_columns, cuts = all_cuts
    cdef double[:, :, ::1] leaves = all_leaves
    # For each fold, the rows that it is trained on, and then its own.
    own = folds == np.arange(count)[:, None]
    cdef const int[:, ::1] rows = np.argsort(own, axis=1, kind="stable").astype(np.intc)
    cdef const Py_ssize_t[::1] trained = (n - own.sum(axis=1)).astype(np.intp)
    cdef double[::1] held_out = scores[folds, np.arange(n)]
    # On a link, a leaf multiplies the odds or the rate, which saves an exponential for each row.
    cdef double[:, ::1] fitted = scores.copy() if family == SQUARED else np.exp(scores)
    cdef _Grower grower = _Grower(bins, starts, depth, ridge)
    cdef const unsigned char* nodes = &grower.nodes[0]
    with nogil:
        for i in range(n):
            least += weights[i] * _loss(family, y[i], held_out[i])
        for tree in range(most):
            loss = 0
            for fold in range(count):
                _derivatives(family, y, weights, &fitted[fold, 0], &grower.pulls[0, 0])
                grower.grow(
                    &rows[fold, 0], trained[fold], &columns[fold, tree, 0], &cuts[fold, tree, 0]
                )
                steps = &leaves[fold, tree, 0]
                for leaf in range(inner + 1):
                    steps[leaf] = rate * grower.sums[inner + leaf].pull
                    steps[leaf] /= grower.sums[inner + leaf].mass + ridge
                    factors[leaf] = exp(steps[leaf])
                if family == SQUARED:
                    for i in range(n):
                        fitted[fold, i] += steps[nodes[i] - inner]
                else:
                    for i in range(n):
                        fitted[fold, i] *= factors[nodes[i] - inner]
                for k in range(trained[fold], n):
                    i = rows[fold, k]
                    held_out[i] += steps[nodes[i] - inner]
                    loss += weights[i] * _loss(family, y[i], held_out[i])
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
