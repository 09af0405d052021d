"""BART's Markov chain, and the sum of its trees at new rows."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, erfc, exp, log, sqrt
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

import numpy as np

include "_bart_random.pxi"
include "_bart_tree.pxi"
include "_bart_columns.pxi"
include "_bart_moves.pxi"
include "_bart_start.pxi"

# Degrees of freedom of the prior on the noise's variance.
cdef double NOISE_DF = 3

cdef enum:
    BLOCK = 128


cdef inline double normal_cdf(double z) noexcept nogil:
    return 0.5 * erfc(-z * 0.7071067811865476)


cdef double settle(Chain* c, const double* weights, const double* inverses) noexcept nogil:
    """Hand the common shift to each row, and return the weighted sum of squared residuals."""
    # Four sums of each kind, because one would wait on its own last addition.
    cdef double[4] sums = [0, 0, 0, 0], squares = [0, 0, 0, 0]
    cdef double* residual = c.residual
    cdef double common = c.common
    cdef Py_ssize_t i, k, n = c.n
    for i in range(n):
        residual[i] += common * weights[i]
    for i in range(n // 4):
        for k in range(4):
            sums[k] += residual[4 * i + k]
            squares[k] += residual[4 * i + k] * residual[4 * i + k] * inverses[4 * i + k]
    for i in range(n - n % 4, n):
        sums[0] += residual[i]
        squares[0] += residual[i] * residual[i] * inverses[i]
    c.common, c.stored = 0, sums[0] + sums[1] + sums[2] + sums[3]
    return squares[0] + squares[1] + squares[2] + squares[3]


cdef Py_ssize_t write_tree(
    const Node* tree, int k, int* columns, double* values, Py_ssize_t at
) noexcept nogil:
    columns[at] = tree[k].column
    if tree[k].column == LEAF:
        values[at] = tree[k].value
        return at + 1
    values[at] = tree[k].cut
    at = write_tree(tree, 2 * k, columns, values, at + 1)
    return write_tree(tree, 2 * k + 1, columns, values, at)


cdef class Sampler:
    cdef Chain chain
    cdef int trees
    cdef bint binary
    cdef double offset, noise_scale
    cdef const uint8_t[:, ::1] bins
    cdef const int[::1] cuts
    cdef const double[::1] y, weights, inverses
    cdef double[::1] residual, latent
    cdef int[::1] counts, urn
    cdef int[:, ::1] rows
    cdef uint8_t[::1] nodes

    def __init__(
        self, bins, cuts, y, weights, *, uint64_t seed, int trees, bint binary, double offset,
        double leaf_variance, double noise_scale, bint sparse, int favoured, double share,
        int min_leaf,
    ):
        cdef Chain* c = &self.chain
        cdef int depth, t
        cdef double here, deeper
        self.bins, self.cuts, self.y, self.weights = bins, cuts, y, weights
        self.trees, self.binary, self.offset, self.noise_scale = trees, binary, offset, noise_scale
        c.p, c.n = bins.shape
        self.latent = np.full(c.n, offset) if binary else np.array(y)
        self.residual = weights * (np.asarray(self.latent) - offset)
        self.inverses = 1 / weights
        self.counts = np.zeros(c.p, np.intc)
        self.urn = np.zeros(trees * NODES // 2, np.intc)
        self.rows = np.empty((trees + 2, c.n), np.intc)
        self.nodes = np.zeros(trees * NODES * sizeof(Node), np.uint8)

        c.random, c.sparse, c.favoured, c.min_leaf = seed, sparse, favoured, min_leaf
        c.share = 0 if favoured == 0 else 1 if favoured == c.p else share
        c.concentration, c.leaf_variance = min(c.p, 10), leaf_variance
        c.bins, c.cuts, c.residual = &self.bins[0, 0], &self.cuts[0], &self.residual[0]
        c.weights = NULL
        if np.any(weights != 1):
            c.weights = &self.weights[0]
        c.uses, c.urn, c.urn_size = &self.counts[0], &self.urn[0], 0
        c.spare, c.trial = &self.rows[trees, 0], &self.rows[trees + 1, 0]
        for depth in range(MAX_DEPTH):
            here, deeper = 0.95 / (1 + depth) ** 2, 0.95 / (2 + depth) ** 2
            c.split_odds[depth] = log(here / (1 - here)) + 2 * log(1 - deeper)
        c.variance = 1
        for t in range(trees):
            # Many trees on many rows take long to start, and Ctrl-C must be heard.
            PyErr_CheckSignals()
            with nogil:
                if t % 5 == 0:
                    self.update_noise()
                self.turn_to(t)
                start_tree(c, t)

    cdef inline void turn_to(self, int t) noexcept nogil:
        self.chain.tree = <Node*>&self.nodes[0] + t * NODES
        self.chain.rows = &self.rows[t, 0]

    cdef double update_noise(self) noexcept nogil:
        """Draw the variance, or the probit's latent outcomes; return the summary to monitor."""
        cdef Chain* c = &self.chain
        cdef Py_ssize_t i
        cdef double total = 0, stored = 0, fit, sign, noise
        if not self.binary:
            total = settle(c, &self.weights[0], &self.inverses[0]) + NOISE_DF * self.noise_scale
            c.variance = total / chi_square(&c.random, NOISE_DF + c.n)
            return sqrt(c.variance)
        for i in range(c.n):
            fit = self.latent[i] - c.residual[i] * self.inverses[i] - c.common
            sign = 2 * self.y[i] - 1
            noise = sign * normal_above(&c.random, -sign * fit)
            self.latent[i], c.residual[i] = fit + noise, self.weights[i] * noise
            total += self.weights[i] * sign * fit
            stored += c.residual[i]
        c.common, c.stored = 0, stored
        return total / c.n

    def run(self, int sweeps):
        cdef double[::1] trace = np.empty(sweeps)
        cdef int sweep, t
        with nogil:
            for sweep in range(sweeps):
                for t in range(self.trees):
                    self.turn_to(t)
                    update_tree(&self.chain)
                trace[sweep] = self.update_noise()
                if self.chain.sparse and self.chain.favoured < self.chain.p:
                    update_concentration(&self.chain)
        return np.asarray(trace)

    def forest(self):
        size = self.trees + 2 * int(np.sum(self.counts))
        cdef int[::1] columns = np.empty(size, np.intc)
        cdef double[::1] values = np.empty(size)
        cdef Py_ssize_t at = 0
        cdef int t
        for t in range(self.trees):
            self.turn_to(t)
            at = write_tree(self.chain.tree, 1, &columns[0], &values[0], at)
        return np.asarray(columns), np.asarray(values)


cdef Py_ssize_t add_tree(
    const int* columns, const double* values, Py_ssize_t at, const double* x, const double* reach,
    double* total,
) noexcept nogil:
    """Add a subtree for a block of rows. ``reach`` is 1 or 0, so that no loop branches."""
    cdef double[BLOCK] side
    cdef double value = values[at], weight, left, right
    cdef int i
    if columns[at] == LEAF:
        for i in range(BLOCK):
            total[i] += reach[i] * value
        return at + 1
    cdef const double* column = x + columns[at] * BLOCK
    if columns[at + 1] == LEAF and columns[at + 2] == LEAF:
        left, right = values[at + 1], values[at + 2]
        for i in range(BLOCK):
            total[i] += reach[i] * (left if column[i] <= value else right)
        return at + 3
    for i in range(BLOCK):
        weight = reach[i]
        side[i] = weight if column[i] <= value else 0
    at = add_tree(columns, values, at + 1, x, side, total)
    for i in range(BLOCK):
        side[i] = reach[i] - side[i]
    return add_tree(columns, values, at, x, side, total)


def average(
    const double[:, :] x, const double[::1] signs, const int[::1] columns,
    const double[::1] values, int trees, double offset, bint binary,
):
    cdef Py_ssize_t n = x.shape[0], first = 0, size, at, i, j
    cdef double[::1] out = np.zeros(n)
    cdef double[:, ::1] block = np.zeros((x.shape[1] + 1, BLOCK))
    cdef double[BLOCK] total, everyone
    cdef int t, draws
    cdef const Py_ssize_t[::1] used = np.flatnonzero(np.bincount(np.asarray(columns) - LEAF)[1:])
    with nogil:
        for i in range(BLOCK):
            everyone[i] = 1
        while first < n:
            size = min(<Py_ssize_t>BLOCK, n - first)
            for j in range(used.shape[0]):
                for i in range(size):
                    block[used[j], i] = signs[used[j]] * x[first + i, used[j]]
            at = draws = 0
            while at < columns.shape[0]:
                for i in range(BLOCK):
                    total[i] = offset
                for t in range(trees):
                    at = add_tree(&columns[0], &values[0], at, &block[0, 0], everyone, total)
                for i in range(size):
                    out[first + i] += normal_cdf(total[i]) if binary else total[i]
                draws += 1
            for i in range(size):
                out[first + i] /= draws
            first += size
    return np.asarray(out)
