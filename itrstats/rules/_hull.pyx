"""Each person's upper concave hull of gain against price."""

import numpy as np


def steps(const double[:, :] gains, const double[:, :] prices):
    """The cheapest arm of each row, and the steps up from it that are worth taking in turn.

    A step is its row, the arm that it leads to, its added price, and its gain per unit of that.
    """
    cdef Py_ssize_t n = gains.shape[0], count = gains.shape[1], row, arm, at, best, found = 0
    cdef double added, ratio, most, last
    starts_array = np.empty(n, np.intp)
    rows_array, arms_array = np.empty(n * (count - 1), np.intp), np.empty(n * (count - 1), np.intc)
    costs_array, ratios_array = np.empty(n * (count - 1)), np.empty(n * (count - 1))
    cdef Py_ssize_t[::1] starts = starts_array, rows = rows_array
    cdef int[::1] arms = arms_array
    cdef double[::1] costs = costs_array, ratios = ratios_array
    with nogil:
        for row in range(n):
            at = 0
            for arm in range(1, count):
                if prices[row, arm] < prices[row, at] or (
                    prices[row, arm] == prices[row, at] and gains[row, arm] > gains[row, at]
                ):
                    at = arm
            starts[row], last = at, 1e308
            while True:
                best, most = -1, 0.0
                for arm in range(count):
                    added = prices[row, arm] - prices[row, at]
                    if added > 0 and gains[row, arm] > gains[row, at]:
                        ratio = (gains[row, arm] - gains[row, at]) / added
                        if ratio > most or (
                            best >= 0 and ratio == most and prices[row, arm] < prices[row, best]
                        ):
                            best, most = arm, ratio
                if best < 0:
                    break
                # Rounding must not put a later step ahead of an earlier one.
                last = min(last, most)
                rows[found], arms[found], ratios[found] = row, best, last
                costs[found] = prices[row, best] - prices[row, at]
                found += 1
                at = best
    return (
        starts_array,
        rows_array[:found],
        arms_array[:found],
        costs_array[:found],
        ratios_array[:found],
    )
