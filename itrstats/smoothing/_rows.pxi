# Any kernel's equations, summed row by row.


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
