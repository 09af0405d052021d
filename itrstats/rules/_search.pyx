"""The worth of the best tree below each root: its gain, less ``slack`` for every split.

A table is arms x conditions x conditions, as `short.pair_totals` makes it. It is symmetric, its
last condition holds for every row, and it leaves out the reference, whose gain is 0.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

cdef enum:
    # The rows of scratch space that `_two_levels` needs, and the side of a tile that is transposed.
    SCRATCH = 11
    TILE = 8


cdef inline double _most(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline double _least(double a, double b) noexcept nogil:
    return a if a < b else b


cdef void _widen(
    double* high, double* low, const double** rows, const double* shifts, Py_ssize_t size
) noexcept nogil:
    """Stretch each column's range over four shifted rows, which share its loads and stores."""
    cdef const double* r0 = rows[0]
    cdef const double* r1 = rows[1]
    cdef const double* r2 = rows[2]
    cdef const double* r3 = rows[3]
    cdef double s0 = shifts[0], s1 = shifts[1], s2 = shifts[2], s3 = shifts[3], a, b, c, d
    cdef Py_ssize_t k
    for k in range(size):
        a, b, c, d = r0[k] - s0, r1[k] - s1, r2[k] - s2, r3[k] - s3
        high[k] = _most(high[k], _most(_most(a, b), _most(c, d)))
        low[k] = _least(low[k], _least(_least(a, b), _least(c, d)))


cdef void _ranges(
    const double* one, const double* other, Py_ssize_t size, double* ranges, double* spare
) noexcept nogil:
    """Four rows, of one arm's lead over another (NULL for the reference) by root.

    They are the highest and lowest lead among those who meet the root and a second condition,
    and then those of the other's lead among those who meet the second but not the root.
    """
    cdef const double* rows[4]
    cdef double shifts[4]
    cdef double zeros[4]
    cdef Py_ssize_t block, lane, at, k
    for lane in range(4):
        zeros[lane] = 0
        for k in range(size):
            ranges[lane * size + k] = INFINITY if lane % 2 else -INFINITY
    for block in range((size + 3) // 4):
        for lane in range(4):
            at = min(4 * block + lane, size - 1) * size
            rows[lane] = one + at
            if other != NULL:
                for k in range(size):
                    spare[lane * size + k] = one[at + k] - other[at + k]
                rows[lane] = spare + lane * size
            shifts[lane] = rows[lane][size - 1]
        _widen(ranges, ranges + size, rows, zeros, size)
        _widen(ranges + 2 * size, ranges + 3 * size, rows, shifts, size)


cdef double _two_levels(
    const double* table, Py_ssize_t arms, Py_ssize_t size, double slack, double* scratch
) noexcept nogil:
    """The best worth. That of each root is left in the first row of the scratch space."""
    cdef double* yes = scratch + size
    cdef double* no = scratch + 2 * size
    cdef double* ranges = scratch + 3 * size
    cdef const double* one
    cdef const double* other
    cdef Py_ssize_t i, j, k, last = size - 1
    cdef double own, rival, split, best = 0
    memset(yes, 0, 2 * size * sizeof(double))
    for i in range(arms):
        one = table + i * size * size
        for j in range(-1, i):
            other = table + j * size * size if j >= 0 else NULL
            _ranges(one, other, size, ranges, scratch + 7 * size)
            for k in range(size):
                own, rival = one[last * size + k], other[last * size + k] if j >= 0 else 0
                split = _most(rival + ranges[k], own - ranges[size + k])
                yes[k] = _most(yes[k], _most(own, split - slack))
                own = one[last * size + last] - own
                rival = other[last * size + last] - rival if j >= 0 else 0
                split = _most(own + ranges[2 * size + k], rival - ranges[3 * size + k])
                no[k] = _most(no[k], _most(own, split - slack))
    for k in range(size):
        scratch[k] = yes[k] + no[k] - slack if k < last else yes[k]
        best = _most(best, scratch[k])
    return best


def two_levels(const double[:, :, ::1] totals, double slack):
    """For each condition as the root. The last stands for the best tree of one level or none."""
    found = np.empty((SCRATCH, totals.shape[1]))
    cdef double[:, ::1] scratch = found
    with nogil:
        _two_levels(&totals[0, 0, 0], totals.shape[0], totals.shape[1], slack, &scratch[0, 0])
    return found[0]


cdef void _count(
    double* histogram, Py_ssize_t width, const int* cells, Py_ssize_t count, double gain
) noexcept nogil:
    """Add a row's gain to every pair of its cells, which ascend, in the upper triangle."""
    cdef Py_ssize_t i, j
    cdef double* line
    for i in range(count):
        line = histogram + cells[i] * width
        for j in range(i, count):
            line[cells[j]] += gain


cdef void _mirror(double* square, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t tile, i, j
    for tile in range((width + TILE - 1) // TILE):
        for j in range(tile * TILE, width):
            for i in range(tile * TILE, min(tile * TILE + TILE, j)):
                square[j * width + i] = square[i * width + j]


cdef void _transpose(
    const double* source, double* target, Py_ssize_t height, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t tile, i, j
    for tile in range((height + TILE - 1) // TILE):
        for j in range(width):
            for i in range(tile * TILE, min(tile * TILE + TILE, height)):
                target[j * height + i] = source[i * width + j]


cdef void _accumulate(
    const double* source, double* target, Py_ssize_t width, const int[::1] parents,
    const int[::1] cells,
) noexcept nogil:
    """From a line for each cell to a line for each condition."""
    cdef Py_ssize_t at, k
    cdef const double* own
    cdef double* line
    cdef double* before
    for at in range(parents.shape[0]):
        own, line = source + cells[at] * width, target + at * width
        if parents[at] < 0:
            memcpy(line, own, width * sizeof(double))
            continue
        before = target + parents[at] * width
        for k in range(width):
            line[k] = before[k] + own[k]


def three_levels(
    const unsigned char[:, ::1] roots,
    const double[:, ::1] gains,
    const int[::1] starts,
    const int[::1] members,
    const int[::1] parents,
    const int[::1] cells,
    const double[:, :, ::1] whole,
    double slack,
):
    """For each of roots x rows. ``whole`` is the table of all the rows.

    A condition's rows are those of its parent, an earlier condition or -1, and those of its cell.
    ``starts`` and ``members`` list each row's cells. The gains of the rows that meet the root are
    kept in a histogram over pairs of cells, in which only the rows that change sides are moved.
    """
    cdef Py_ssize_t n = gains.shape[0], arms = gains.shape[1], size = parents.shape[0]
    cdef Py_ssize_t width = np.max(cells) + 1, root, row, arm, k, moved, met
    found = np.empty(roots.shape[0])
    cdef double[::1] worth = found, turned = np.empty(width * size)
    cdef double[:, :, ::1] histogram = np.zeros((arms, width, width))
    cdef double[:, :, ::1] tables = np.empty((arms, size, size))
    cdef double[:, ::1] scratch = np.empty((SCRATCH, size))
    cdef unsigned char[::1] inside = np.zeros(n, np.uint8)
    cdef double* table = &tables[0, 0, 0]
    cdef const double* everyone = &whole[0, 0, 0]
    with nogil:
        for root in range(roots.shape[0]):
            moved = met = 0
            for row in range(n):
                moved += roots[root, row] != inside[row]
                met += roots[root, row]
            if met < moved:
                memset(&histogram[0, 0, 0], 0, arms * width * width * sizeof(double))
                memset(&inside[0], 0, n)
            for arm in range(arms):
                for row in range(n):
                    if roots[root, row] != inside[row]:
                        _count(
                            &histogram[arm, 0, 0], width, &members[starts[row]],
                            starts[row + 1] - starts[row],
                            -gains[row, arm] if inside[row] else gains[row, arm],
                        )
                _mirror(&histogram[arm, 0, 0], width)
                _accumulate(&histogram[arm, 0, 0], &tables[arm, 0, 0], width, parents, cells)
                _transpose(&tables[arm, 0, 0], &turned[0], size, width)
                _accumulate(&turned[0], &tables[arm, 0, 0], size, parents, cells)
            memcpy(&inside[0], &roots[root, 0], n)
            worth[root] = _two_levels(table, arms, size, slack, &scratch[0, 0]) - slack
            for k in range(arms * size * size):
                table[k] = everyone[k] - table[k]
            worth[root] += _two_levels(table, arms, size, slack, &scratch[0, 0])
    return found
