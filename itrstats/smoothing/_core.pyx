"""Local polynomial estimating equations on sorted data.

A compact kernel is a polynomial inside its window, so a window's equations follow from sums of
powers of x. Those sums are never updated by subtraction, which would leave the rounding error of
a large row behind after it had gone. A window is split in two instead: running sums backwards
from the split serve its left end and a running sum forwards serves its right end. When the left
end passes the split, both start afresh around a new origin. Each row is added a fixed number of
times, so a sweep costs O(n).

Windows that the sums cannot serve (Gaussian, widened, badly conditioned) are summed row by row,
in polynomials that are orthogonal on the window.
"""

from libc.math cimport INFINITY, exp, fabs, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define prefetch(address) __builtin_prefetch(address, 1)
    #else
    #define prefetch(address) ((void)0)
    #endif
    """
    void prefetch(const void* address) noexcept nogil

cdef enum:
    # The same order as KERNELS in kernels.py.
    EPANECHNIKOV = 0
    QUARTIC = 1
    GAUSSIAN = 2
    # Backward sums are held for one block of rows at a time, so that they stay in the cache.
    BLOCK = 128

cdef double GAUSSIAN_REACH = 12  # standard deviations; the kernel is under 1e-31 beyond
cdef double GAUSSIAN_CORE = 4  # rows within so many standard deviations count for min_points
cdef double TIE = 1e-11  # closer values of x, relative to the window, differ by rounding alone
cdef double SINGULAR = 1e-11  # a smaller relative pivot is rounding error

# The routines are compiled once for each of these tags. All but General fix the sizes of the
# loops, for one regressor and the Epanechnikov kernel, so that the C compiler unrolls them.
ctypedef struct OneLine:
    char unused
ctypedef struct Lines:
    char unused
ctypedef struct Parabolas:
    char unused
ctypedef struct General:
    char unused
ctypedef fused Shape:
    OneLine
    Lines
    Parabolas
    General

ctypedef struct Sizes:
    Py_ssize_t m, r  # regressors, responses
    Py_ssize_t terms  # of the local polynomial
    Py_ssize_t extra  # the degree of the kernel's own polynomial
    Py_ssize_t products  # instrument by regressor, then each one's square if they differ
    Py_ssize_t powers  # of x, for each product
    Py_ssize_t sums  # in all: the products', then those of instrument by response
    bint instrumented

ctypedef struct State:
    Sizes sizes
    int kernel
    Py_ssize_t n, min_points
    double bandwidth, span
    const double* x
    const double* y
    const double* w  # NULL for ones, as are t and v
    const double* t
    const double* v
    # The window is rows [lo, hi). With z = (x - origin) * zoom, its polynomials are
    # 1, z and z^2 - tilt z - lift.
    Py_ssize_t lo, hi
    double width, origin, zoom, tilt, lift
    # Sliding sums: `forward` covers [split, end), and `backward` the rows of one block.
    Py_ssize_t split, end, block
    double anchor
    double* forward
    double* backward
    double* checkpoints
    double* total
    # The local system, unknowns ordered by degree and then by regressor.
    double* matrix
    double* lower
    double* inverse_pivots
    double* row_norms
    double* column_norms
    double* rhs
    double* coef
    double* own_rhs
    double* own_coef
    double* kernel_values
    Py_ssize_t* pivot_rows
    Py_ssize_t* used
    void* memory


cdef inline Sizes make_sizes(
    Py_ssize_t m, Py_ssize_t r, int degree, int kernel, bint instrumented
) noexcept nogil:
    cdef Sizes d
    d.m, d.r, d.terms, d.instrumented = m, r, degree + 1, instrumented
    d.extra = 4 if kernel == QUARTIC else 2
    d.products = m * m + (2 * m if instrumented else 0)
    d.powers = 2 * degree + 1 + d.extra
    d.sums = d.products * d.powers + (d.terms + d.extra) * m * r
    return d


cdef inline Sizes sizes(Shape* tag, State* s) noexcept nogil:
    if Shape is OneLine:
        return make_sizes(1, 1, 1, EPANECHNIKOV, False)
    elif Shape is Lines:
        return make_sizes(1, s.sizes.r, 1, EPANECHNIKOV, False)
    elif Shape is Parabolas:
        return make_sizes(1, s.sizes.r, 2, EPANECHNIKOV, False)
    else:
        return s.sizes


cdef inline double entry(const double* values, Py_ssize_t i) noexcept nogil:
    return 1.0 if values == NULL else values[i]


cdef inline double kernel_at(int kernel, double u) noexcept nogil:
    """The kernel inside its window, scaled to be 1 at 0."""
    if kernel == GAUSSIAN:
        return exp(-0.5 * u * u)
    cdef double k = (1 - u) * (1 + u)
    return k if kernel == EPANECHNIKOV else k * k


cdef inline void polynomials(State* s, double x, double* out) noexcept nogil:
    cdef double z = (x - s.origin) * s.zoom
    out[0], out[1], out[2] = 1, z, z * (z - s.tilt) - s.lift


cdef inline double zoom_for(State* s, double width) noexcept nogil:
    return 1 / min(width, s.span) if s.span > 0 else 1


# Windows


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


# The local system


cdef inline bint factor(Shape* tag, State* s) noexcept nogil:
    """Eliminate in order of degree, setting aside the unknowns that the window cannot determine.

    Returns whether the pivots were large enough to trust a system made from sliding sums.
    """
    cdef Sizes d = sizes(tag, s)
    cdef Py_ssize_t q = d.terms * d.m, terms = supported_terms(s, d.terms), j, a, k, i, c, row
    cdef double* matrix = s.matrix
    cdef double size, norm, candidate, inverse, multiple
    cdef bint trusted = True, wanted
    if d.instrumented:
        for k in range(q):
            s.used[k] = False
            s.row_norms[k] = sqrt(s.row_norms[k])
    for j in range(d.terms):
        for a in range(d.m):
            k = row = j * d.m + a
            size, norm = matrix[k * q + k], s.column_norms[k]
            if d.instrumented:
                # Pivoting within a degree keeps the answer independent of the origin.
                size, norm = 0, sqrt(norm)
                for i in range(j * d.m, (j + 1) * d.m):
                    if not s.used[i] and s.row_norms[i] > 0:
                        candidate = fabs(matrix[i * q + k]) / s.row_norms[i]
                        if candidate > size:
                            size, row = candidate, i
            wanted = j < terms and norm > 0 and (j == 0 or s.inverse_pivots[k - d.m] != 0)
            inverse = 0
            if wanted and size > SINGULAR * norm:
                inverse = 1 / matrix[row * q + k]
                s.used[row] = True
                if size < (1e-5 if d.m == 1 else 1e-7) * norm:
                    trusted = False
            elif wanted and d.m == 1:
                # Several regressors can be collinear over long stretches, where summing again
                # would cost O(n^2) and change nothing. With one, suspect the arithmetic.
                trusted = False
            s.pivot_rows[k], s.inverse_pivots[k] = row, inverse
            for i in range(j * d.m if d.instrumented else k + 1, q):
                multiple = 0 if d.instrumented and s.used[i] else matrix[i * q + k] * inverse
                s.lower[i * q + k] = multiple
                for c in range(k + 1, q):
                    matrix[i * q + c] -= multiple * matrix[row * q + c]
    return trusted


cdef inline void solve(
    Shape* tag, State* s, double* rhs, double* coef, Py_ssize_t columns
) noexcept nogil:
    """Solve the factored system, overwriting rhs. Unknowns that were set aside are zero."""
    cdef Sizes d = sizes(tag, s)
    cdef Py_ssize_t q = d.terms * d.m, k, i, c, row
    cdef double multiple
    for k in range(q):
        row = s.pivot_rows[k] if d.instrumented else k
        for i in range(k - k % d.m if d.instrumented else k + 1, q):
            multiple = s.lower[i * q + k]
            for c in range(columns):
                rhs[i * columns + c] -= multiple * rhs[row * columns + c]
    for k in range(q - 1, -1, -1):
        row = s.pivot_rows[k] if d.instrumented else k
        multiple = s.inverse_pivots[k]
        for c in range(columns):
            coef[k * columns + c] = multiple * rhs[row * columns + c]
        for i in range(k + 1, q):
            multiple = s.matrix[row * q + i] * s.inverse_pivots[k]
            for c in range(columns):
                coef[k * columns + c] -= multiple * coef[i * columns + c]


# Sliding sums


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


# Row by row


cdef void orthogonalize(State* s, double u) noexcept nogil:
    """Weigh the window's rows, and choose polynomials that are orthogonal under those weights."""
    cdef Py_ssize_t i
    cdef double mass = 0, first = 0, second = 0, third = 0, k, z
    s.zoom, s.tilt, s.lift = zoom_for(s, s.width), 0, 0
    for i in range(s.lo, s.hi):
        k = entry(s.w, i) * kernel_at(s.kernel, (s.x[i] - u) / s.width)
        s.kernel_values[i] = k
        mass += k
        first += k * (s.x[i] - s.x[s.lo])
    s.origin = s.x[s.lo] + (first / mass if mass > 0 else 0)
    if s.sizes.terms < 3:
        return
    for i in range(s.lo, s.hi):
        z = (s.x[i] - s.origin) * s.zoom
        second += s.kernel_values[i] * z * z
        third += s.kernel_values[i] * z * z * z
    if second > 0:
        s.tilt, s.lift = third / second, second / mass


cdef void system_from_rows(Shape* tag, State* s, double u) noexcept nogil:
    cdef Sizes d = sizes(tag, s)
    cdef Py_ssize_t q = d.terms * d.m, i, j, a, k, c
    cdef double basis[3]
    cdef double* regressors = s.own_rhs
    cdef double weight, instrument
    orthogonalize(s, u)
    memset(s.matrix, 0, q * q * sizeof(double))
    memset(s.rhs, 0, q * d.r * sizeof(double))
    memset(s.row_norms, 0, q * sizeof(double))
    memset(s.column_norms, 0, q * sizeof(double))
    for i in range(s.lo, s.hi):
        weight = s.kernel_values[i]
        polynomials(s, s.x[i], basis)
        for j in range(d.terms):
            for a in range(d.m):
                regressors[j * d.m + a] = basis[j] * entry(s.t, i * d.m + a)
        for j in range(d.terms):
            for a in range(d.m):
                k = j * d.m + a
                instrument = basis[j] * entry(s.v, i * d.m + a)
                if d.instrumented:
                    s.row_norms[k] += weight * instrument * instrument
                    s.column_norms[k] += weight * regressors[k] * regressors[k]
                instrument *= weight
                for c in range(q):
                    s.matrix[k * q + c] += instrument * regressors[c]
                for c in range(d.r):
                    s.rhs[k * d.r + c] += instrument * s.y[i * d.r + c]
    if not d.instrumented:
        for k in range(q):
            s.column_norms[k] = s.matrix[k * q + k]


# The sweep


cdef inline void write_derivatives(
    Shape* tag, State* s, double u, double* out, Py_ssize_t orders, Py_ssize_t stride
) noexcept nogil:
    cdef Sizes d = sizes(tag, s)
    cdef Py_ssize_t size = d.m * d.r, c
    cdef double basis[3]
    cdef double zoom = s.zoom, bend, linear, quadratic
    polynomials(s, u, basis)
    bend = 2 * basis[1] - s.tilt
    for c in range(size):
        linear = s.coef[size + c] if d.terms > 1 else 0
        quadratic = s.coef[2 * size + c] if d.terms > 2 else 0
        out[c] = s.coef[c] + linear * basis[1] + quadratic * basis[2]
        if orders > 1:
            out[stride + c] = (linear + quadratic * bend) * zoom
        if orders > 2:
            out[2 * stride + c] = 2 * quadratic * zoom * zoom


cdef inline double leverage_of(Shape* tag, State* s, Py_ssize_t i) noexcept nogil:
    cdef Sizes d = sizes(tag, s)
    cdef Py_ssize_t j, a
    cdef double basis[3]
    cdef double value = 0
    polynomials(s, s.x[i], basis)
    for j in range(d.terms):
        for a in range(d.m):
            s.own_rhs[j * d.m + a] = basis[j] * entry(s.v, i * d.m + a)
    solve(tag, s, s.own_rhs, s.own_coef, 1)
    for j in range(d.terms):
        for a in range(d.m):
            value += s.own_coef[j * d.m + a] * basis[j] * entry(s.t, i * d.m + a)
    return value * entry(s.w, i)


cdef void sweep_as(
    Shape* tag, State* s, const double* at, const Py_ssize_t* place, Py_ssize_t count,
    double* out, Py_ssize_t orders, double* width, double* leverage,
) noexcept nogil:
    cdef Sizes d = sizes(tag, s)
    cdef Py_ssize_t size = d.m * d.r, lo = 0, hi = 0, row = 0, next_retry = 0, i, target
    cdef double h = s.bandwidth, zoom = zoom_for(s, h), u
    cdef bint solved
    for i in range(count):
        u = at[i]
        if i == 0 or u != at[i - 1]:
            while lo < s.n and s.x[lo] - u <= -h:
                lo += 1
            while hi < s.n and s.x[hi] - u < h:
                hi += 1
            solved = False
            if s.kernel == GAUSSIAN or hi - lo < s.min_points:
                find_window(s, u)
            else:
                s.lo, s.hi, s.width, s.zoom = lo, hi, h, zoom
                while True:
                    slide(tag, s)
                    system_from_sums(tag, s, u)
                    solved = factor(tag, s)
                    if solved or i < next_retry:
                        break
                    # The anchor may be far out in a tail. Moving it costs one pass and can save
                    # one at every later point; the pause bounds the waste when it does not help.
                    restart(tag, s, s.x[(lo + hi) // 2])
                    next_retry = i + 16
            if not solved:
                system_from_rows(tag, s, u)
                factor(tag, s)
            solve(tag, s, s.rhs, s.coef, d.r)
        target = i if place == NULL else place[i]
        if place != NULL and i + 8 < count:
            # On large data a scattered write misses the cache, and stalls the stores behind it.
            prefetch(out + place[i + 8] * size)
        write_derivatives(tag, s, u, out + target * size, orders, count * size)
        if width != NULL:
            width[target] = s.width
        if leverage != NULL and leverage[target] != 0:
            leverage[target] = leverage_of(tag, s, row)
            row += 1


cdef inline double* take(double** cursor, Py_ssize_t count) noexcept nogil:
    cursor[0] += count
    return cursor[0] - count


cdef int start(
    State* s, Sizes d, const double[::1] x, const double[::1] w,
    double bandwidth, int kernel, Py_ssize_t min_points,
) except -1:
    """Set up everything but y, t and v. The caller frees s.memory."""
    cdef Py_ssize_t n = x.shape[0], q = d.terms * d.m, blocks = n // BLOCK + 2
    cdef Py_ssize_t rows = min(n, <Py_ssize_t>BLOCK)
    if n == 0 or (w is not None and w.shape[0] != n):
        raise ValueError("x must have at least one row, and as many as the weights")
    if not (bandwidth > 0 and 1 <= d.terms <= 3 and d.m > 0):
        raise ValueError("needs a positive bandwidth, a degree of 0, 1 or 2, and a regressor")
    memset(s, 0, sizeof(State))
    s.sizes, s.n, s.bandwidth, s.kernel = d, n, bandwidth, kernel
    s.x, s.span, s.min_points = &x[0], x[n - 1] - x[0], max(1, min(min_points, n))
    # A NaN would defeat the searches for a window's ends, and they would leave the array.
    if not all_ascending(s.x, n):
        raise ValueError("x must be finite and sorted")
    if w is not None:
        s.w = &w[0]
    s.memory = calloc((2 + rows + blocks) * d.sums + q * (2 * q + 2 * d.r + 7) + n, sizeof(double))
    if s.memory == NULL:
        raise MemoryError
    cdef double* cursor = <double*>s.memory
    s.forward, s.total = take(&cursor, d.sums), take(&cursor, d.sums)
    s.matrix, s.lower = take(&cursor, q * q), take(&cursor, q * q)
    s.rhs, s.coef = take(&cursor, q * d.r), take(&cursor, q * d.r)
    s.own_rhs, s.own_coef = take(&cursor, q), take(&cursor, q)
    s.row_norms, s.column_norms = take(&cursor, q), take(&cursor, q)
    s.inverse_pivots = take(&cursor, q)
    s.pivot_rows, s.used = <Py_ssize_t*>take(&cursor, q), <Py_ssize_t*>take(&cursor, q)
    s.backward, s.checkpoints = take(&cursor, rows * d.sums), take(&cursor, blocks * d.sums)
    s.kernel_values = take(&cursor, n)
    return 0


cdef bint all_ascending(const double* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(1, n):
        if not x[i - 1] <= x[i]:
            return False
    return n == 0 or x[n - 1] - x[0] < INFINITY


def is_sorted(const double[::1] x):
    """Whether x is finite and never falls."""
    return all_ascending(&x[0], x.shape[0])


def sweep(
    const double[::1] x, const double[:, ::1] y, const double[::1] weights,
    const double[:, ::1] regressors, const double[:, ::1] instruments,
    const double[::1] at, const Py_ssize_t[::1] place,
    double bandwidth, int degree, int kernel, Py_ssize_t min_points,
    double[:, :, :, ::1] out, double[::1] width, double[::1] leverage,
):
    """Fit at each point of `at`. The stub describes the arguments."""
    cdef State s
    cdef Py_ssize_t m = out.shape[2], r = y.shape[1], count = at.shape[0], orders = out.shape[0]
    cdef const Py_ssize_t* places = NULL
    cdef double* widths = NULL if width is None else &width[0]
    cdef double* leverages = NULL if leverage is None else &leverage[0]
    cdef double* first = &out[0, 0, 0, 0]
    cdef bint plain = m == 1 and instruments is None and kernel == EPANECHNIKOV
    if not all_ascending(&at[0], count):
        raise ValueError("the points to fit at must be finite and sorted")
    start(
        &s, make_sizes(m, r, degree, kernel, instruments is not None),
        x, weights, bandwidth, kernel, min_points,
    )
    s.y = &y[0, 0]
    if place is not None:
        places = &place[0]
    if regressors is not None:
        s.t = s.v = &regressors[0, 0]
    if instruments is not None:
        s.v = &instruments[0, 0]
    with nogil:
        if plain and degree == 1 and r == 1:
            sweep_as(<OneLine*>NULL, &s, &at[0], places, count, first, orders, widths, leverages)
        elif plain and degree == 1:
            sweep_as(<Lines*>NULL, &s, &at[0], places, count, first, orders, widths, leverages)
        elif plain and degree == 2:
            sweep_as(<Parabolas*>NULL, &s, &at[0], places, count, first, orders, widths, leverages)
        else:
            sweep_as(<General*>NULL, &s, &at[0], places, count, first, orders, widths, leverages)
    free(s.memory)


def linear_weights(
    const double[::1] x, const double[::1] weights, const double[::1] at,
    const Py_ssize_t[::1] place, double bandwidth, int degree, int kernel, Py_ssize_t min_points,
    double[:, ::1] out,
):
    """Write each row's weight in the fit at each point. The stub describes the arguments."""
    cdef State s
    cdef General* tag = NULL
    cdef Py_ssize_t point, i, j
    cdef double basis[3]
    cdef double value
    start(&s, make_sizes(1, 0, degree, kernel, False), x, weights, bandwidth, kernel, min_points)
    with nogil:
        for point in range(at.shape[0]):
            find_window(&s, at[point])
            system_from_rows(tag, &s, at[point])
            factor(tag, &s)
            polynomials(&s, at[point], basis)
            solve(tag, &s, basis, s.own_coef, 1)
            for i in range(s.lo, s.hi):
                polynomials(&s, s.x[i], basis)
                value = 0
                for j in range(degree + 1):
                    value += s.own_coef[j] * basis[j]
                out[point, i if place is None else place[i]] = value * s.kernel_values[i]
    free(s.memory)
