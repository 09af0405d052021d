# The constants, sizes and working memory that all parts of the core share.

cdef enum:
    # The same order as KERNELS in kernels.py.
    EPANECHNIKOV = 0
    QUARTIC = 1
    GAUSSIAN = 2
    # Backward sums are held for one block of rows at a time, so that they stay in the cache.
    BLOCK = 128
    # Terms of the Gaussian's series, a multiple of 4. Its argument stays under 6.5 at the edge of
    # a centred window, where so many terms still give a row's weight to 11 digits.
    SERIES = 40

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
    Py_ssize_t extra  # the degree of the kernel's own polynomial, or of its series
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
    # Gaussian series: if `expanded`, `total` holds sums about `anchor` under the kernel at
    # `centre`. They serve the points before `stretch_end`.
    bint expanded
    Py_ssize_t stretch_end
    double centre
    double* fringe  # the outermost rows' part in the squares of each regressor, then instrument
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
    d.extra = SERIES - 1 if kernel == GAUSSIAN else 4 if kernel == QUARTIC else 2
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
