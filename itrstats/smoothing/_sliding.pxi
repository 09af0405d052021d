# A compact kernel's equations, from sliding sums of powers of x.


cdef inline void add_row(
    Shape* tag, State* s, Py_ssize_t i, const double* before, double* after
) noexcept nogil:
    cdef Sizes d = sizes(tag, s)
    cdef Py_ssize_t a, b, k, c, at = 0
    cdef double z = (s.x[i] - s.anchor) * s.zoom, product
    cdef double power[9]
    cdef const double* y = s.y + i * d.r
    power[0] = entry(s.w, i)
    for k in range(1, d.powers):
        power[k] = power[k - 1] * z
    for a in range(d.m):
        for b in range(d.m):
            product = entry(s.v, i * d.m + a) * entry(s.t, i * d.m + b)
            for k in range(d.powers):
                after[at + k] = before[at + k] + product * power[k]
            at += d.powers
    if d.instrumented:
        for a in range(2 * d.m):
            product = entry(s.v, i * d.m + a) if a < d.m else entry(s.t, (i - 1) * d.m + a)
            for k in range(d.powers):
                after[at + k] = before[at + k] + product * product * power[k]
            at += d.powers
    for k in range(d.terms + d.extra):
        for a in range(d.m):
            product = entry(s.v, i * d.m + a) * power[k]
            for c in range(d.r):
                after[at + c] = before[at + c] + product * y[c]
            at += d.r


cdef void fill_block(Shape* tag, State* s, Py_ssize_t block) noexcept nogil:
    """Make backward[k] the sum of the block * BLOCK + k + 1 rows before the split."""
    cdef Py_ssize_t size = sizes(tag, s).sums, last = s.split - block * BLOCK - 1, k
    cdef double* before = s.checkpoints + block * size
    for k in range(min(<Py_ssize_t>BLOCK, last - s.lo + 1)):
        add_row(tag, s, last - k, before, s.backward + k * size)
        before = s.backward + k * size
    memcpy(s.checkpoints + (block + 1) * size, before, size * sizeof(double))
    s.block = block


cdef void restart(Shape* tag, State* s, double anchor) noexcept nogil:
    """Split at the window's right end, and take powers about the anchor from here on."""
    cdef Py_ssize_t block
    s.split = s.end = s.hi
    s.anchor = anchor
    memset(s.forward, 0, sizes(tag, s).sums * sizeof(double))
    for block in range((s.split - s.lo - 1) // BLOCK + 1):
        fill_block(tag, s, block)


cdef inline void slide(Shape* tag, State* s) noexcept nogil:
    """Make `total` the sums over the window, whose ends must not have moved left."""
    cdef Py_ssize_t size = sizes(tag, s).sums, k, depth
    cdef const double* backward
    if s.lo >= s.split:
        # This row stays inside the window until the next restart, so powers stay small.
        restart(tag, s, s.x[s.hi - 1])
    for k in range(s.end, s.hi):
        add_row(tag, s, k, s.forward, s.forward)
    s.end = s.hi
    depth = s.split - s.lo - 1
    if depth // BLOCK != s.block:
        fill_block(tag, s, depth // BLOCK)
    backward = s.backward + depth % BLOCK * size
    for k in range(size):
        s.total[k] = backward[k] + s.forward[k]


cdef inline void system_from_sums(Shape* tag, State* s, double u) noexcept nogil:
    cdef Sizes d = sizes(tag, s)
    cdef Py_ssize_t q = d.terms * d.m, stride = d.m * d.r, a, b, j, k, c
    cdef double offset = (u - s.anchor) / s.bandwidth, ratio = 1 / (s.zoom * s.bandwidth), value
    cdef double k0 = (1 - offset) * (1 + offset), k1 = 2 * offset * ratio, k2 = -ratio * ratio
    cdef double kernel[5]
    cdef double moments[5]
    cdef const double* sums
    s.origin, s.tilt, s.lift = s.anchor, 0, 0
    if d.extra == 2:
        kernel[0], kernel[1], kernel[2], kernel[3], kernel[4] = k0, k1, k2, 0, 0
    else:
        kernel[0], kernel[1], kernel[2] = k0 * k0, 2 * k0 * k1, k1 * k1 + 2 * k0 * k2
        kernel[3], kernel[4] = 2 * k1 * k2, k2 * k2
    for a in range(d.m):
        for b in range(d.m):
            sums = s.total + (a * d.m + b) * d.powers
            for j in range(2 * d.terms - 1):
                moments[j] = weigh(kernel, d.extra, sums + j, 1)
            for j in range(d.terms):
                for k in range(d.terms):
                    s.matrix[(j * d.m + a) * q + k * d.m + b] = moments[j + k]
        # Pivots are judged against sums without the kernel, since those set the rounding error.
        for j in range(d.terms):
            if d.instrumented:
                s.row_norms[j * d.m + a] = s.total[(d.m * d.m + a) * d.powers + 2 * j]
                value = s.total[(d.m * d.m + d.m + a) * d.powers + 2 * j]
            else:
                value = s.total[(a * d.m + a) * d.powers + 2 * j]
            s.column_norms[j * d.m + a] = value
    sums = s.total + d.products * d.powers
    if d.extra == 2:  # spelled twice so that each loop has a constant length inside
        for c in range(q * d.r):
            s.rhs[c] = weigh(kernel, 2, sums + c, stride)
    else:
        for c in range(q * d.r):
            s.rhs[c] = weigh(kernel, 4, sums + c, stride)


cdef inline double weigh(
    const double* kernel, Py_ssize_t degree, const double* sums, Py_ssize_t stride
) noexcept nogil:
    cdef double value = kernel[0] * sums[0] + kernel[1] * sums[stride]
    value += kernel[2] * sums[2 * stride]
    if degree == 4:
        value += kernel[3] * sums[3 * stride] + kernel[4] * sums[4 * stride]
    return value
