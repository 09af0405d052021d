"""The transportation problem with few destinations, by successive shortest paths between arms."""

import numpy as np

from libc.math cimport INFINITY


cdef struct Entry:
    double loss
    Py_ssize_t row


cdef inline bint before(Entry one, Entry other) noexcept nogil:
    # Of two rows that would lose the same, the later gives way.
    return one.loss < other.loss or (one.loss == other.loss and one.row > other.row)


cdef inline void push(Entry* heap, Py_ssize_t* size, Entry entry) noexcept nogil:
    cdef Py_ssize_t at = size[0]
    size[0] += 1
    while at and before(entry, heap[(at - 1) // 2]):
        heap[at] = heap[(at - 1) // 2]
        at = (at - 1) // 2
    heap[at] = entry


cdef inline void pop(Entry* heap, Py_ssize_t* size) noexcept nogil:
    size[0] -= 1
    cdef Entry entry = heap[size[0]]
    cdef Py_ssize_t at = 0, child = 1
    while child < size[0]:
        if child + 1 < size[0] and before(heap[child + 1], heap[child]):
            child += 1
        if not before(heap[child], entry):
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = entry


def flows(
    const double[:, ::1] gains,
    const double[::1] weights,
    const Py_ssize_t[::1] ends,
    double[:, ::1] room,
):
    """How much of each row's weight goes to each arm, and the price of each group's arms.

    A group's rows stand together, up to its end. ``room`` is groups x arms, and is used up. The
    first arm's must be infinite. Rows enter in turn, each along the cheapest chain of moves that
    ends in an arm with room, so that the allocation is always the best for the rows so far.
    """
    cdef Py_ssize_t count = gains.shape[1], longest = np.diff(ends, prepend=0).max(initial=1)
    cdef Py_ssize_t group, row, start = 0, arm, other, at, last, mover
    cdef double left, length, amount
    cdef Entry* heap
    flow_array, price_array = np.zeros((gains.shape[0], count)), np.zeros((room.shape[0], count))
    cdef double[:, ::1] flow = flow_array, prices = price_array
    # For each pair of arms, the rows in the first by what they would lose in the second. A row
    # that has left stays in the heap until it comes to the top.
    cdef Entry[:, :, ::1] heaps = np.empty((count, count, longest), [("loss", "d"), ("row", "p")])
    cdef Py_ssize_t[:, ::1] sizes = np.zeros((count, count), np.intp)
    cdef unsigned char[:, :, ::1] listed = np.zeros((count, gains.shape[0], count), np.uint8)
    cdef double[::1] distance = np.empty(count)
    cdef Py_ssize_t[::1] source = np.empty(count, np.intp), moved = np.empty(count, np.intp)
    cdef unsigned char[::1] settled = np.empty(count, np.uint8)
    with nogil:
        for group in range(ends.shape[0]):
            sizes[:, :] = 0
            for row in range(start, ends[group]):
                left = weights[row]
                while left > 0:
                    for arm in range(count):
                        distance[arm] = prices[group, arm] - gains[row, arm]
                        source[arm], moved[arm], settled[arm] = -1, row, False
                    while True:
                        last = -1
                        for arm in range(count):
                            if not settled[arm] and (
                                last < 0
                                or distance[arm] < distance[last]
                                or (distance[arm] == distance[last] and room[group, last] <= 0)
                            ):
                                last = arm
                        if room[group, last] > 0:
                            break
                        settled[last] = True
                        for other in range(count):
                            if settled[other]:
                                continue
                            heap = &heaps[last, other, 0]
                            while sizes[last, other] and flow[heap[0].row, last] <= 0:
                                listed[last, heap[0].row, other] = False
                                pop(heap, &sizes[last, other])
                            if not sizes[last, other]:
                                continue
                            length = heap[0].loss - prices[group, last] + prices[group, other]
                            length = distance[last] + max(length, 0.0)
                            if length < distance[other]:
                                distance[other] = length
                                source[other], moved[other] = last, heap[0].row
                    for arm in range(count):
                        if settled[arm]:
                            prices[group, arm] += distance[last] - distance[arm]
                    amount, at = min(left, room[group, last]), last
                    while source[at] >= 0:
                        # A row that only passes through an arm needs no weight there.
                        if moved[source[at]] != moved[at]:
                            amount = min(amount, flow[moved[at], source[at]])
                        at = source[at]
                    left -= amount
                    room[group, last] -= amount
                    at = last
                    while at >= 0:
                        mover = moved[at]
                        flow[mover, at] += amount
                        for other in range(count if room[group, at] < INFINITY else 0):
                            if other != at and not listed[at, mover, other]:
                                listed[at, mover, other] = True
                                push(
                                    &heaps[at, other, 0],
                                    &sizes[at, other],
                                    Entry(gains[mover, at] - gains[mover, other], mover),
                                )
                        at = source[at]
                        while at >= 0 and moved[at] == mover:
                            at = source[at]
                        if at >= 0:
                            flow[mover, at] -= amount
            start = ends[group]
    return flow_array, price_array
