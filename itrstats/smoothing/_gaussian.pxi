# The Gaussian kernel's equations, from a power series.
#
# In units of the bandwidth, with c the centre of a stretch of points, a = u - c and o any anchor,
#
#     K(x - u) = K(x - c) exp(a (x - o)) exp(a (o - c) - a^2 / 2).
#
# Only the middle factor ties a row to a point, and its Taylor series parts them: sums of
# K(x - c) (x - o)^k serve the whole stretch. A row is within reach of at most 26 stretches. The
# error is small relative to each row's own weight, so unequal weights do not magnify it.

cdef Py_ssize_t FEWEST_POINTS = 16  # the sums cost about as much as so many fits row by row
cdef Py_ssize_t FEWEST_ROWS = 64  # fewer are summed as quickly as the series is
cdef double FARTHEST_ANCHOR = 5  # standard deviations from the centre; the series loses digits
cdef double NEGLIGIBLE = 1e-18  # of the fringe, whose weight varies 500-fold from the centre's


cdef void begin_stretch(
    State* s, const double* at, Py_ssize_t i, Py_ssize_t count
) noexcept nogil:
    """Take the points within a bandwidth of at[i], and make their sums if that pays."""
    cdef Py_ssize_t end = i + 1, distinct = 1
    cdef double h = s.bandwidth
    while end < count and at[end] - at[i] <= h:
        distinct += at[end] != at[end - 1]
        end += 1
    s.stretch_end, s.expanded = end, False
    if distinct < FEWEST_POINTS:
        return
    s.lo = first_beyond(s, at[i], -GAUSSIAN_REACH * h)
    s.hi = first_beyond(s, at[end - 1], GAUSSIAN_REACH * h)
    if s.hi - s.lo < FEWEST_ROWS:
        return
    s.centre = at[i] + 0.5 * (at[end - 1] - at[i])
    # Powers about the rows' weighted mean stay well conditioned when the rows lie to one side.
    orthogonalize(s, s.centre)
    s.anchor = s.origin
    if fabs(s.anchor - s.centre) <= FARTHEST_ANCHOR * h:
        sum_powers(s)
        s.expanded = True


cdef void sum_powers(State* s) noexcept nogil:
    """Fill `total` and `fringe` from the weighed rows. Each run of powers is contiguous."""
    cdef Sizes d = s.sizes
    cdef Py_ssize_t length = d.terms + d.extra, i, j, a, b, k, c
    cdef Py_ssize_t rows[4]
    cdef double z[4]
    cdef double running[4]
    cdef double t[4]
    cdef double v[4]
    cdef double other[4]
    cdef double power[4][SERIES + 4]
    cdef double inner = (GAUSSIAN_REACH - 0.5) * s.bandwidth
    cdef double* squares = s.total + d.m * d.m * d.powers
    cdef double* responses = s.total + d.products * d.powers
    memset(s.total, 0, d.sums * sizeof(double))
    memset(s.fringe, 0, 2 * d.m * sizeof(double))
    # Four rows at a time: their products overlap, and each sum is stored a quarter as often.
    for i in range(s.lo, s.hi, 4):
        for j in range(4):
            rows[j] = min(i + j, s.hi - 1)
            z[j] = (s.x[rows[j]] - s.anchor) * s.zoom
            running[j] = s.kernel_values[i + j] if i + j < s.hi else 0
        for k in range(d.powers):
            for j in range(4):
                power[j][k] = running[j]
                running[j] *= z[j]
        for a in range(d.m):
            for j in range(4):
                t[j], v[j] = entry(s.t, rows[j] * d.m + a), entry(s.v, rows[j] * d.m + a)
                if fabs(s.x[rows[j]] - s.centre) >= inner:
                    s.fringe[a] += power[j][0] * t[j] * t[j]
                    s.fringe[d.m + a] += power[j][0] * v[j] * v[j]
            for b in range(d.m if d.instrumented else a + 1):
                for j in range(4):
                    other[j] = entry(s.t, rows[j] * d.m + b)
                add_products(s.total + (a * d.m + b) * d.powers, v, other, power, d.powers)
            if d.instrumented:
                add_products(squares + a * d.powers, v, v, power, d.powers)
                add_products(squares + (d.m + a) * d.powers, t, t, power, d.powers)
            for c in range(d.r):
                for j in range(4):
                    other[j] = s.y[rows[j] * d.r + c]
                add_products(responses + (a * d.r + c) * length, v, other, power, length)


cdef inline void add_products(
    double* sums, const double* left, const double* right, double[4][SERIES + 4] power,
    Py_ssize_t length,
) noexcept nogil:
    cdef double a = left[0] * right[0], b = left[1] * right[1]
    cdef double c = left[2] * right[2], d = left[3] * right[3]
    cdef Py_ssize_t k
    for k in range(length):
        sums[k] += (a * power[0][k] + b * power[1][k]) + (c * power[2][k] + d * power[3][k])


cdef inline double sum_series(const double* series, const double* sums) noexcept nogil:
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef Py_ssize_t k
    for k in range(SERIES - 4, -1, -4):
        a += series[k] * sums[k]
        b += series[k + 1] * sums[k + 1]
        c += series[k + 2] * sums[k + 2]
        d += series[k + 3] * sums[k + 3]
    return (a + b) + (c + d)


cdef bint system_from_series(State* s, double u) noexcept nogil:
    """Set up the system at u. Returns whether the stretch's rows can stand for the window's."""
    cdef Sizes d = s.sizes
    cdef Py_ssize_t q = d.terms * d.m, length = d.terms + d.extra, a, b, j, k, c
    cdef double h = s.bandwidth, offset = (u - s.centre) / h
    cdef double rate = offset / (h * s.zoom) if s.span > 0 else 0
    cdef double series[SERIES]
    cdef double moments[5]
    cdef const double* sums
    s.origin, s.tilt, s.lift = s.anchor, 0, 0
    # This factor cancels from the fit, but leverage needs the kernel to be 1 at 0.
    series[0] = exp(offset * ((s.anchor - s.centre) / h - 0.5 * offset))
    for k in range(1, SERIES):
        series[k] = series[k - 1] * (rate / k)
    for a in range(d.m):
        for b in range(d.m if d.instrumented else a + 1):
            sums = s.total + (a * d.m + b) * d.powers
            for j in range(2 * d.terms - 1):
                moments[j] = sum_series(series, sums + j)
            for j in range(d.terms):
                for k in range(d.terms):
                    s.matrix[(j * d.m + a) * q + k * d.m + b] = moments[j + k]
                    if not d.instrumented:
                        s.matrix[(j * d.m + b) * q + k * d.m + a] = moments[j + k]
        for j in range(d.terms):
            k = j * d.m + a
            if d.instrumented:
                sums = s.total + (d.m * d.m + a) * d.powers + 2 * j
                s.row_norms[k] = sum_series(series, sums)
                s.column_norms[k] = sum_series(series, sums + d.m * d.powers)
            else:
                s.column_norms[k] = s.matrix[k * q + k]
            sums = s.total + d.products * d.powers + a * d.r * length + j
            for c in range(d.r):
                s.rhs[k * d.r + c] = sum_series(series, sums + c * length)
        # The fringe is in some of the stretch's windows and not in others. A column that lives
        # there would make a fit depend on which other points were asked for.
        if s.fringe[a] > NEGLIGIBLE * s.column_norms[a]:
            return False
        if d.instrumented and s.fringe[d.m + a] > NEGLIGIBLE * s.row_norms[a]:
            return False
    return True
