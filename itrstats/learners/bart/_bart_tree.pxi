# The chain's state, and the passes over a tree's rows.
#
# A tree is a heap: node k has children 2k and 2k + 1. It owns a permutation of the rows in which
# each node is a contiguous run. A leaf's run ascends, so that its pass reads memory in order.

cdef enum:
    LEAF = -1
    MAX_DEPTH = 7
    NODES = 256
    BINS = 256

cdef struct Sums:
    int count
    double weight
    double total  # of weight times the residual that leaves this tree out

cdef struct Node:
    int column
    int cut  # bins up to this one go left
    int start
    double value
    Sums sums

cdef struct Chain:
    uint64_t random
    Py_ssize_t n
    int p
    int favoured  # these columns come first
    int min_leaf
    bint sparse
    double share
    double concentration
    double variance
    double leaf_variance
    const uint8_t* bins  # column by column
    const int* cuts
    const double* weights  # NULL when all are 1
    double* residual  # times the weight, and less `common` times the weight
    double common  # a shift of every row's residual, which spares a pass over a tree's largest leaf
    double stored  # the sum of `residual`, which spares another
    int* uses  # splits on each column
    int* urn  # the column of every split that is not on a favoured one
    int urn_size
    int* spare
    int* trial
    Node* tree  # the one being updated
    int* rows
    double[MAX_DEPTH + 1] split_odds  # log prior ratio of two leaves to one, by depth
    Sums[NODES] proposed


cdef inline int depth_of(int k) noexcept nogil:
    cdef int depth = 0
    while k > 1:
        k >>= 1
        depth += 1
    return depth


cdef inline bint is_twig(const Node* tree, int k) noexcept nogil:
    return tree[2 * k].column == LEAF and tree[2 * k + 1].column == LEAF


cdef inline double evidence(const Chain* c, Sums s) noexcept nogil:
    """A leaf's log likelihood with its value integrated out, less what all trees share."""
    cdef double ratio = c.leaf_variance / c.variance, spread = 1 + ratio * s.weight
    return 0.5 * (ratio * s.total * s.total / (c.variance * spread) - log(spread))


cdef inline Sums plus(Sums a, Sums b) noexcept nogil:
    return Sums(a.count + b.count, a.weight + b.weight, a.total + b.total)


cdef inline Sums minus(Sums a, Sums b) noexcept nogil:
    return Sums(a.count - b.count, a.weight - b.weight, a.total - b.total)


cdef inline double sum_at(const double* values, const int* rows, int count) noexcept nogil:
    # Four sums, because one would wait on its own last addition.
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef Py_ssize_t i = 0
    while i + 4 <= count:
        a += values[rows[i]]
        b += values[rows[i + 1]]
        c += values[rows[i + 2]]
        d += values[rows[i + 3]]
        i += 4
    while i < count:
        a += values[rows[i]]
        i += 1
    return (a + b) + (c + d)


cdef inline Sums sums_of(const Chain* c, const int* rows, int count, double value) noexcept nogil:
    """Of rows to which the tree now gives ``value``."""
    cdef double weight = count if c.weights == NULL else sum_at(c.weights, rows, count)
    return Sums(count, weight, sum_at(c.residual, rows, count) + (value + c.common) * weight)


cdef inline int select(
    const Chain* c, const int* rows, int count, int column, int cut, bint left, int* out
) noexcept nogil:
    """List the rows on one side of a rule, without a branch to mispredict."""
    cdef const uint8_t* bins = c.bins + column * c.n
    cdef Py_ssize_t i, size = 0
    cdef int row
    if left:
        for i in range(count):
            row = rows[i]
            out[size] = row
            size += bins[row] <= cut
    else:
        for i in range(count):
            row = rows[i]
            out[size] = row
            size += bins[row] > cut
    return <int>size


cdef inline Sums left_sums(
    Chain* c, const int* rows, Sums whole, double value, int column, int cut
) noexcept nogil:
    # Summing the side that is likely the smaller is enough: the other is the difference.
    cdef bint left = 2 * cut < c.cuts[column]
    cdef int size = select(c, rows, whole.count, column, cut, left, c.spare)
    cdef Sums side = sums_of(c, c.spare, size, value)
    return side if left else minus(whole, side)


cdef int partition(Chain* c, int* rows, int count, int column, int cut) noexcept nogil:
    """Put the rows that go left first, keeping their order, and count them."""
    cdef const uint8_t* bins = c.bins + column * c.n
    cdef int* spare = c.spare
    cdef Py_ssize_t i, left = 0
    cdef int row
    for i in range(count):
        row = rows[i]
        rows[left] = row
        spare[i - left] = row
        left += bins[row] <= cut
    memcpy(rows + left, spare, (count - left) * sizeof(int))
    return <int>left


cdef inline void set_value(Chain* c, int k, double value) noexcept nogil:
    shift_residuals(c, k, c.tree[k].value - value)
    c.tree[k].value = value


cdef inline void shift_residuals(Chain* c, int k, double step) noexcept nogil:
    cdef Node* node = c.tree + k
    cdef const int* rows = c.rows + node.start
    cdef const double* weights = c.weights
    cdef double* residual = c.residual
    cdef Py_ssize_t i = 0, count = node.sums.count
    c.stored += step * node.sums.weight
    if weights != NULL:
        for i in range(count):
            residual[rows[i]] += step * weights[rows[i]]
        return
    while i + 4 <= count:
        residual[rows[i]] += step
        residual[rows[i + 1]] += step
        residual[rows[i + 2]] += step
        residual[rows[i + 3]] += step
        i += 4
    while i < count:
        residual[rows[i]] += step
        i += 1


cdef void gather(Chain* c, int k) noexcept nogil:
    """Merge the runs below a node into one that ascends, with one value for all its rows."""
    cdef Node* tree = c.tree
    if tree[k].column == LEAF:
        return
    gather(c, 2 * k)
    gather(c, 2 * k + 1)
    cdef int larger = 2 * k + (tree[2 * k + 1].sums.count > tree[2 * k].sums.count)
    tree[k].value = tree[larger].value
    set_value(c, larger ^ 1, tree[k].value)
    tree[k].sums = plus(tree[2 * k].sums, tree[2 * k + 1].sums)

    cdef int* rows = c.rows + tree[k].start
    cdef int* spare = c.spare
    cdef Py_ssize_t size = tree[2 * k].sums.count, end = tree[k].sums.count
    cdef Py_ssize_t i = 0, j = size, out = 0
    cdef int a, b
    memcpy(spare, rows, size * sizeof(int))
    while i < size and j < end:
        a, b = spare[i], rows[j]
        rows[out] = a if a < b else b
        i += a < b
        out += 1
        j = size + out - i
    memcpy(rows + out, spare + i, (size - i) * sizeof(int))


cdef void scatter(Chain* c, int k) noexcept nogil:
    """Hand a node's rows and value down to its leaves, which take the proposed sums."""
    cdef Node* node = c.tree + k
    cdef int child
    if node.column == LEAF:
        node.sums = c.proposed[k]
        return
    cdef int left = partition(c, c.rows + node.start, node.sums.count, node.column, node.cut)
    c.tree[2 * k].start, c.tree[2 * k].sums.count = node.start, left
    c.tree[2 * k + 1].start = node.start + left
    c.tree[2 * k + 1].sums.count = node.sums.count - left
    for child in range(2 * k, 2 * k + 2):
        c.tree[child].value = node.value
        scatter(c, child)


cdef int list_nodes(const Node* tree, int k, bint leaves, int* out) noexcept nogil:
    """List the leaves, or else the splits, from node ``k`` down."""
    cdef int size = 0
    if (tree[k].column == LEAF) == leaves:
        out[0] = k
        size = 1
    if tree[k].column != LEAF:
        size += list_nodes(tree, 2 * k, leaves, out + size)
        size += list_nodes(tree, 2 * k + 1, leaves, out + size)
    return size
