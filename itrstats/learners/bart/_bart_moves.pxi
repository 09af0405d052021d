# One tree's update: a Metropolis-Hastings move on its shape, then a draw of its leaves.

# The chance of a grow, and of a prune. A tree of one leaf can only grow.
cdef double GROW = 0.3


cdef inline bint accept(Chain* c, double log_ratio, double factor) noexcept nogil:
    return log_ratio > -200 and uniform(&c.random) < factor * exp(min(log_ratio, 200.0))


cdef inline double split_gain(const Chain* c, int k, Sums left, Sums right) noexcept nogil:
    cdef double gain = evidence(c, left) + evidence(c, right) - evidence(c, plus(left, right))
    return gain + c.split_odds[depth_of(k)]


cdef void split(Chain* c, int k, int column, int cut, Sums left) noexcept nogil:
    c.proposed[2 * k], c.proposed[2 * k + 1] = left, minus(c.tree[k].sums, left)
    c.tree[k].column, c.tree[k].cut = column, cut
    c.tree[2 * k].column = c.tree[2 * k + 1].column = LEAF
    scatter(c, k)
    add_use(c, column)


cdef void grow(Chain* c, int k, int leaves, int twigs) noexcept nogil:
    if 2 * k >= NODES:
        return
    cdef Node* node = c.tree + k
    cdef int column = propose_column(c), cut = below(&c.random, c.cuts[column])
    cdef Sums left = left_sums(c, c.rows + node.start, node.sums, node.value, column, cut)
    cdef Sums right = minus(node.sums, left)
    if min(left.count, right.count) < c.min_leaf:
        return
    cdef int twigs_after = twigs + (k == 1 or c.tree[k ^ 1].column != LEAF)
    cdef double back = GROW if k == 1 else <double>leaves / twigs_after
    if accept(c, split_gain(c, k, left, right), back * prior_over_proposal(c, column)):
        split(c, k, column, cut, left)


cdef void prune(Chain* c, int k, int leaves, int twigs) noexcept nogil:
    cdef int column = c.tree[k].column
    cdef double gain = split_gain(c, k, c.tree[2 * k].sums, c.tree[2 * k + 1].sums)
    cdef double back = 1 / GROW if k == 1 else <double>twigs / (leaves - 1)
    drop_use(c, column)
    if accept(c, -gain, back / prior_over_proposal(c, column)):
        gather(c, k)
        c.tree[k].column = LEAF
    else:
        add_use(c, column)


cdef void route(Chain* c, int k, int* rows, Sums sums, double value) noexcept nogil:
    """Add rows of one present leaf to the proposed sums of the leaves that they reach from k."""
    cdef Node* node = c.tree + k
    cdef Sums left
    cdef int size
    if node.column == LEAF:
        c.proposed[k] = plus(c.proposed[k], sums)
        return
    if is_twig(c.tree, k):
        left = left_sums(c, rows, sums, value, node.column, node.cut)
    else:
        size = partition(c, rows, sums.count, node.column, node.cut)
        left = sums_of(c, rows, size, value)
    route(c, 2 * k, rows, left, value)
    route(c, 2 * k + 1, rows + left.count, minus(sums, left), value)


cdef bint try_rule(Chain* c, int k, int column, int cut, double factor) noexcept nogil:
    """Propose another rule for a split, keeping the rules below it."""
    cdef Node* node = c.tree + k
    cdef Node* leaf
    cdef int[NODES] leaves
    cdef int i, size = list_nodes(c.tree, k, True, leaves)
    cdef int old_column = node.column, old_cut = node.cut
    cdef int* rows
    cdef double gain = 0
    if column == old_column and cut == old_cut:
        return False
    node.column, node.cut = column, cut
    for i in range(size):
        c.proposed[leaves[i]] = Sums(0, 0, 0)
    for i in range(size):
        leaf = c.tree + leaves[i]
        rows = c.rows + leaf.start
        if size > 2:
            rows = <int*>memcpy(c.trial, rows, leaf.sums.count * sizeof(int))
        route(c, k, rows, leaf.sums, leaf.value)
    for i in range(size):
        if c.proposed[leaves[i]].count < c.min_leaf:
            gain = -INFINITY
            break
        gain += evidence(c, c.proposed[leaves[i]]) - evidence(c, c.tree[leaves[i]].sums)
    if not accept(c, gain, factor):
        node.column, node.cut = old_column, old_cut
        return False
    gather(c, k)
    scatter(c, k)
    return True


cdef void change(Chain* c, int k) noexcept nogil:
    cdef int old = c.tree[k].column
    drop_use(c, old)
    cdef int column = propose_column(c), cut = below(&c.random, c.cuts[column])
    try_rule(c, k, column, cut, prior_over_proposal(c, column) / prior_over_proposal(c, old))
    add_use(c, c.tree[k].column)


cdef void shift(Chain* c, int k) noexcept nogil:
    """Move a cut a little: a sharp edge is seldom hit by a cut drawn afresh."""
    cdef int column = c.tree[k].column
    cdef int step = 1 + below(&c.random, 1 + c.cuts[column] // 12)
    cdef int cut = c.tree[k].cut + (step if uniform(&c.random) < 0.5 else -step)
    if 0 <= cut < c.cuts[column]:
        try_rule(c, k, column, cut, 1)


cdef inline double leaf_spread(const Chain* c, int k) noexcept nogil:
    return 1 / (1 / c.leaf_variance + c.tree[k].sums.weight / c.variance)


cdef int largest(const Chain* c, const int* leaves, int size) noexcept nogil:
    cdef int i, best = 0
    for i in range(size):
        if c.tree[leaves[i]].sums.count > c.tree[leaves[best]].sums.count:
            best = i
    return best


cdef void sum_leaves(Chain* c, const int* leaves, int size) noexcept nogil:
    """The largest leaf's sum is what the others leave."""
    cdef int i, most = largest(c, leaves, size)
    cdef double own, rest = c.stored
    cdef Node* node
    for i in range(size):
        if i != most:
            node = c.tree + leaves[i]
            own = sum_at(c.residual, c.rows + node.start, node.sums.count)
            node.sums.total = own + (node.value + c.common) * node.sums.weight
            rest -= own
    node = c.tree + leaves[most]
    node.sums.total = rest + (node.value + c.common) * node.sums.weight


cdef void draw_leaves(Chain* c) noexcept nogil:
    """All rows take the largest leaf's step in common, and the others make up the difference."""
    cdef int[NODES] leaves
    cdef double[NODES] steps
    cdef int i, size = list_nodes(c.tree, 1, True, leaves), most = largest(c, leaves, size)
    cdef double spread, value
    cdef Node* node
    for i in range(size):
        node, spread = c.tree + leaves[i], leaf_spread(c, leaves[i])
        value = spread * node.sums.total / c.variance + sqrt(spread) * normal(&c.random)
        steps[i] = node.value - value
        node.value = value
    c.common += steps[most]
    for i in range(size):
        if i != most:
            shift_residuals(c, leaves[i], steps[i] - steps[most])


cdef void update_tree(Chain* c) noexcept nogil:
    cdef int[NODES] leaves, splits, twigs
    cdef int size = list_nodes(c.tree, 1, True, leaves), twig_count = 0, i
    cdef double move = uniform(&c.random)
    sum_leaves(c, leaves, size)
    for i in range(list_nodes(c.tree, 1, False, splits)):
        if is_twig(c.tree, splits[i]):
            twigs[twig_count] = splits[i]
            twig_count += 1

    if size == 1 or move < GROW:
        grow(c, leaves[below(&c.random, size)], size, twig_count)
    elif move < 2 * GROW:
        prune(c, twigs[below(&c.random, twig_count)], size, twig_count)
    elif move < 0.5 + GROW:
        change(c, splits[below(&c.random, size - 1)])
    else:
        shift(c, splits[below(&c.random, size - 1)])
    draw_leaves(c)
