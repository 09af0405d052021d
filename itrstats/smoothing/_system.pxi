# Factoring and solving one window's equations.


cdef inline bint factor(Shape* tag, State* s) noexcept nogil:
    """Eliminate in order of degree, setting aside the unknowns that the window cannot determine.

    Returns whether the pivots were large enough to trust a system made from sums of powers.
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
            elif wanted and (d.m == 1 or (j > 0 and s.kernel == GAUSSIAN)):
                # Several regressors can be collinear over long stretches, where summing again
                # would cost O(n^2) and change nothing. With one, suspect the arithmetic. So too
                # for a Gaussian's higher degrees, which rows of very little weight can determine.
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
