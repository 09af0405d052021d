# The chain's start: boosted trees, each split the best of all columns and cuts. Random proposals
# alone take thousands of sweeps to find a few columns among hundreds.

# Small steps spread a strong effect over several trees, as the prior on the leaves does.
cdef double LEARNING_RATE = 0.3


cdef void fill_histogram(Chain* c, int k, int column, Sums* histogram) noexcept nogil:
    cdef const uint8_t* bins = c.bins + column * c.n
    cdef const int* rows = c.rows + c.tree[k].start
    cdef Sums whole = c.tree[k].sums
    cdef Sums* cell
    cdef int i, usual = bins[rows[0]]
    if c.cuts[column] == 1:
        # Of a factor's indicator, the first row's side is likely to hold nearly all the rows.
        i = select(c, rows, whole.count, column, 0, usual, c.spare)
        histogram[1 - usual] = sums_of(c, c.spare, i, 0)
        histogram[usual] = minus(whole, histogram[1 - usual])
        return
    memset(histogram, 0, (c.cuts[column] + 1) * sizeof(Sums))
    for i in range(whole.count):
        cell = &histogram[bins[rows[i]]]
        cell.count += 1
        cell.total += c.residual[rows[i]]
        if c.weights != NULL:
            cell.weight += c.weights[rows[i]]


cdef double best_cut(Chain* c, int k, int column, int* cut, Sums* best) noexcept nogil:
    """The gain of a leaf's best split on one column. The leaf's value is still zero."""
    cdef Sums[BINS] histogram
    cdef Sums whole = c.tree[k].sums, left = Sums(0, 0, 0), right
    cdef double ridge = c.variance / c.leaf_variance, top = -1, score, a, b
    cdef int i
    fill_histogram(c, k, column, histogram)
    for i in range(c.cuts[column]):
        left = plus(left, histogram[i])
        if c.weights == NULL:
            left.weight = left.count
        right = minus(whole, left)
        a, b = left.weight + ridge, right.weight + ridge
        score = left.total * left.total * b + right.total * right.total * a
        if score > top * a * b and min(left.count, right.count) >= c.min_leaf:
            top, cut[0], best[0] = score / (a * b) * (1 + 1e-12), i, left
    if top < 0:
        return -INFINITY
    return split_gain(c, k, best[0], minus(whole, best[0]))


cdef void grow_greedily(Chain* c, int k, int forced) noexcept nogil:
    """Split while that raises the posterior; at once on column ``forced``, unless it is LEAF."""
    cdef int column, cut = 0, chosen = LEAF, chosen_cut = 0
    cdef Sums left = Sums(0, 0, 0), chosen_left = left
    cdef double gain, top = 0 if forced == LEAF else -INFINITY
    for column in range(c.p if depth_of(k) < 4 else 0):
        if forced == LEAF or column == forced:
            # About the root of the number of cuts fit nearly as well as the best one.
            gain = best_cut(c, k, column, &cut, &left)
            gain += log(column_prior(c, column) / sqrt(c.cuts[column]))
            if gain > top + 1e-9:
                top, chosen, chosen_cut, chosen_left = gain, column, cut, left
    if chosen == LEAF:
        set_value(c, k, LEARNING_RATE * leaf_spread(c, k) * c.tree[k].sums.total / c.variance)
        return
    split(c, k, chosen, chosen_cut, chosen_left)
    grow_greedily(c, 2 * k, LEAF)
    grow_greedily(c, 2 * k + 1, LEAF)


cdef void start_tree(Chain* c, int number) noexcept nogil:
    cdef int i, forced = LEAF
    for i in range(c.n):
        c.rows[i] = i
    c.tree[1] = Node(LEAF, 0, 0, 0, sums_of(c, c.rows, <int>c.n, 0))
    # An interaction with a favoured column may show in neither column's own effect.
    if c.favoured and number % 4 != 3:
        forced = (number - number // 4) % c.favoured
    grow_greedily(c, 1, forced)
