# Which rows a point's window holds, and what degree they support.


cdef inline Py_ssize_t first_beyond(State* s, double u, double offset) noexcept nogil:
    """The first row with x - u > offset."""
    cdef Py_ssize_t lo = 0, hi = s.n, mid
    while lo < hi:
        mid = (lo + hi) // 2
        if s.x[mid] - u > offset:
            hi = mid
        else:
            lo = mid + 1
    return lo


cdef void find_window(State* s, double u) noexcept nogil:
    """Set the window at u, widened if the bandwidth holds fewer than min_points rows."""
    cdef Py_ssize_t hi = first_beyond(s, u, 0), lo = hi
    cdef double needed = 0, left, right, reach
    while hi - lo < s.min_points:
        left = u - s.x[lo - 1] if lo > 0 else INFINITY
        right = s.x[hi] - u if hi < s.n else INFINITY
        needed = min(left, right)
        if left < right:
            lo -= 1
        else:
            hi += 1
    if s.kernel == GAUSSIAN:
        needed /= GAUSSIAN_CORE
    s.width = s.bandwidth
    if needed >= s.bandwidth:
        # Twice the shortfall: this starts from the bandwidth without a jump, and far from the
        # data it takes in more than the nearest few rows. The margin gives the last row weight.
        s.width += 2 * (needed * (1 + 1e-6) - s.bandwidth)
    reach = s.width * GAUSSIAN_REACH if s.kernel == GAUSSIAN else s.width
    s.lo, s.hi = first_beyond(s, u, -reach), first_beyond(s, u, reach)
    while s.x[s.hi - 1] - u >= reach:
        s.hi -= 1


cdef inline Py_ssize_t supported_terms(State* s, Py_ssize_t terms) noexcept nogil:
    """Lower the number of terms to the number of distinct values of x in the window."""
    cdef double first = s.x[s.lo], last = s.x[s.hi - 1], middle
    if (last - first) * s.zoom <= TIE:
        return 1
    if terms < 3:
        return terms
    middle = s.x[(s.lo + s.hi) // 2]
    if min(middle - first, last - middle) * s.zoom > TIE:
        return 3
    middle = s.x[min(first_beyond(s, first, TIE / s.zoom), s.hi - 1)]
    return 3 if (last - middle) * s.zoom > TIE else 2
