"""One Markov chain over trees that classify the rows by their best arm.

A tree is a heap: node 1 is the root, and the children of ``u`` are ``2u`` and ``2u + 1``.
An ordered variable's rule ``r`` sends codes up to ``r`` left. A nominal variable's sends left the
levels in the Gray code of ``r + 1``. Either way the next rule moves one code across, so one pass
over the rows scores every rule.
"""

cimport cython
from libc.math cimport INFINITY, exp, log
from libc.stdint cimport uint64_t
from libc.string cimport memset

import numpy as np

cdef enum:
    NODES = 128
    RULES = 256
    LEAF = -1
    ABSENT = -2

cdef struct Tree:
    int variable[NODES]
    int rule[NODES]


cdef inline void clear(Tree* tree) noexcept nogil:
    cdef int u
    for u in range(NODES):
        tree.variable[u] = ABSENT
        tree.rule[u] = 0
    tree.variable[1] = LEAF


cdef inline void join(Tree* tree, int u) noexcept nogil:
    tree.variable[u] = LEAF
    tree.variable[2 * u] = tree.variable[2 * u + 1] = ABSENT
    tree.rule[u] = 0


cdef inline bint is_twig(const Tree* tree, int u) noexcept nogil:
    return tree.variable[u] >= 0 and tree.variable[2 * u] == tree.variable[2 * u + 1] == LEAF


cdef inline int gray(int rule) noexcept nogil:
    return (rule + 1) ^ ((rule + 1) >> 1)


cdef inline bint descends(int node, int ancestor) noexcept nogil:
    while node > ancestor:
        node >>= 1
    return node == ancestor


cdef int count_leaves(const Tree* tree, int u) noexcept nogil:
    if tree.variable[u] == LEAF:
        return 1
    return count_leaves(tree, 2 * u) + count_leaves(tree, 2 * u + 1)


@cython.final
cdef class Chain:
    """See the stub for the arguments."""

    cdef const unsigned char[:, ::1] codes
    cdef const unsigned char[::1] nominal
    cdef const int[:, ::1] order, starts
    cdef const int[::1] rules, labels, weights
    cdef const double[:, ::1] values
    cdef const double[::1] cell, total
    cdef int n, p, arms, nodes, min_leaf
    cdef double splits
    cdef uint64_t state
    cdef Tree tree
    #: Each row's leaf, and the leaves that it would reach on either side of a scanned node.
    cdef int[::1] leaf
    cdef int[:, ::1] sides
    #: For each leaf: its rows, their weight, and the weight of each label.
    cdef int size[NODES]
    cdef long long mass[NODES]
    cdef long long[:, ::1] counts
    cdef double[:, ::1] sums
    #: For each leaf and variable: the least and greatest code, and the set of levels.
    cdef int[:, ::1] low, high, present
    cdef double chances[RULES]

    def __init__(
        self, codes, nominal, rules, order, starts, labels, weights, values, cell, total,
        int max_depth, int min_leaf, double splits, uint64_t seed,
    ):
        if not 0 <= max_depth <= 6:
            raise ValueError("max_depth must be from 0 to 6.")
        self.codes, self.nominal, self.rules = codes, nominal, rules
        self.order, self.starts, self.labels, self.weights = order, starts, labels, weights
        self.values, self.cell, self.total = values, cell, total
        self.p, self.n = codes.shape
        self.arms = values.shape[1]
        self.nodes, self.min_leaf, self.splits, self.state = 2 << max_depth, min_leaf, splits, seed
        self.leaf = np.ones(self.n, np.intc)
        self.sides = np.zeros((self.n, 2), np.intc)
        self.counts = np.zeros((NODES, self.arms), np.longlong)
        self.sums = np.zeros((NODES, self.arms))
        self.low, self.high, self.present = np.zeros((3, NODES, self.p), np.intc)
        clear(&self.tree)

    def run(self, int iterations, double[::1] best, int[:, :, ::1] trees):
        cdef int _step, u, leaves
        cdef double value
        with nogil:
            for _step in range(iterations):
                if not self.step():
                    continue
                value = self.settle()
                leaves = count_leaves(&self.tree, 1)
                if value > best[leaves] + 1e-9:
                    best[leaves] = value
                    for u in range(self.nodes):
                        trees[leaves, 0, u] = self.tree.variable[u]
                        trees[leaves, 1, u] = self.tree.rule[u]

    def current(self):
        return np.array([self.tree.variable, self.tree.rule])[:, : self.nodes]

    cdef inline double uniform(self) noexcept nogil:
        """SplitMix64, on the open unit interval."""
        self.state += 0x9E3779B97F4A7C15ULL
        cdef uint64_t z = self.state
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
        z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
        return (((z ^ (z >> 31)) >> 12) + 0.5) / 4503599627370496.0

    cdef inline int below(self, int count) noexcept nogil:
        return <int>(self.uniform() * count)

    cdef inline bint accepts(self, double log_ratio) noexcept nogil:
        return log(self.uniform()) < log_ratio

    cdef inline int descend(self, const Tree* tree, int u, int row) noexcept nogil:
        cdef int v = tree.variable[u]
        while v >= 0:
            if self.nominal[v]:
                u = 2 * u + 1 - ((gray(tree.rule[u]) >> self.codes[v, row]) & 1)
            else:
                u = 2 * u + (self.codes[v, row] > tree.rule[u])
            v = tree.variable[u]
        return u

    cdef double settle(self) noexcept nogil:
        """Send the rows down the current tree, and return its value."""
        cdef int i, k, u
        cdef double value = 0, most
        memset(&self.sums[0, 0], 0, self.nodes * self.arms * sizeof(double))
        for i in range(self.n):
            u = self.descend(&self.tree, 1, i)
            self.leaf[i] = u
            for k in range(self.arms):
                self.sums[u, k] += self.values[i, k]
        for u in range(1, self.nodes):
            if self.tree.variable[u] == LEAF:
                most = -INFINITY
                for k in range(self.arms):
                    most = max(most, self.sums[u, k])
                value += most
        return value

    cdef double shape_prior(self, const Tree* tree) noexcept nogil:
        """The log prior of the skeleton: Poisson splits, and leaves dealt out uniformly."""
        cdef int u, made = 0
        cdef double result = 0
        for u in range(1, self.nodes):
            if tree.variable[u] >= 0:
                made += 1
                result += log(self.splits / (made * (count_leaves(tree, u) - 1)))
        return result

    cdef double prior(self, const Tree* tree) noexcept nogil:
        cdef int u
        cdef double result = self.shape_prior(tree)
        for u in range(1, self.nodes):
            if tree.variable[u] >= 0:
                result -= log(<double>self.p * self.rules[tree.variable[u]])
        return result

    cdef inline void empty(self) noexcept nogil:
        memset(self.size, 0, sizeof(self.size))
        memset(self.mass, 0, sizeof(self.mass))
        memset(&self.counts[0, 0], 0, self.nodes * self.arms * sizeof(long long))

    cdef inline double shift(self, int row, int u, int sign) noexcept nogil:
        """Add a row to a leaf or take it out, and return the change in log likelihood."""
        cdef int weight = sign * self.weights[row]
        cdef long long count = self.counts[u, self.labels[row]], mass = self.mass[u]
        self.counts[u, self.labels[row]] = count + weight
        self.mass[u] = mass + weight
        self.size[u] += sign
        return (
            self.cell[count + weight] - self.cell[count]
            - self.total[mass + weight] + self.total[mass]
        )

    cdef double likelihood(self, const Tree* tree, int top) noexcept nogil:
        """Of the rows now under ``top``, were they sent down this tree from there."""
        cdef int i, u
        cdef double result = 0
        cdef bint under[NODES]
        self.empty()
        for u in range(1, self.nodes):
            under[u] = descends(u, top)
        for i in range(self.n):
            if under[self.leaf[i]]:
                result += self.shift(i, self.descend(tree, top, i), 1)
        for u in range(1, self.nodes):
            if under[u] and tree.variable[u] == LEAF and self.size[u] < self.min_leaf:
                return -INFINITY
        return result

    cdef double scan(self, Tree* tree, int top) noexcept nogil:
        """Draw the rule at ``top`` given all else. Returns the log mean likelihood of its rules."""
        cdef int v = tree.variable[top], count = self.rules[v]
        cdef int i, j, u, r, code, side, source, target, small = 0
        cdef double score = 0, most = -INFINITY, total = 0, left
        cdef bint under[NODES]
        self.empty()
        for u in range(1, self.nodes):
            under[u] = descends(u, top)
        for i in range(self.n):
            if under[self.leaf[i]]:
                self.sides[i, 0] = self.descend(tree, 2 * top, i)
                self.sides[i, 1] = self.descend(tree, 2 * top + 1, i)
                score += self.shift(i, self.sides[i, 1], 1)
        for u in range(1, self.nodes):
            small += under[u] and tree.variable[u] == LEAF and self.size[u] < self.min_leaf
        for r in range(count):
            code, side = r, 0
            if self.nominal[v]:
                code = 0
                while not ((r + 1) >> code) & 1:
                    code += 1
                side = 1 - ((gray(r) >> code) & 1)
            for j in range(self.starts[v, code], self.starts[v, code + 1]):
                i = self.order[v, j]
                if under[self.leaf[i]]:
                    source, target = self.sides[i, 1 - side], self.sides[i, side]
                    score += self.shift(i, source, -1)
                    score += self.shift(i, target, 1)
                    small += self.size[source] == self.min_leaf - 1
                    small -= self.size[target] == self.min_leaf
            self.chances[r] = -INFINITY if small else score
            most = max(most, self.chances[r])
        if most == -INFINITY:
            return most
        for r in range(count):
            if self.chances[r] > most - 30:
                total += exp(self.chances[r] - most)
            self.chances[r] = total
        left, r = self.uniform() * total, 0
        while self.chances[r] < left:
            r += 1
        tree.rule[top] = r
        return most + log(total / count)

    cdef bint step(self) noexcept nogil:
        # The thesis's weights 0.5, 0.5, 0.2 and 0.05, scaled to sum to 1.
        cdef double draw = self.uniform()
        cdef Tree proposal = self.tree
        cdef double log_ratio
        if draw < 0.2:
            log_ratio = self.grow(&proposal)
        elif draw < 0.4:
            log_ratio = self.prune(&proposal)
        elif draw < 0.8:
            log_ratio = self.change(&proposal)
        elif draw < 0.96:
            log_ratio = self.swap(&proposal)
        else:
            log_ratio = self.restructure(&proposal)
        if not self.accepts(log_ratio):
            return False
        self.tree = proposal
        return True

    cdef int pick(self, const Tree* tree, int first, bint leaves) noexcept nogil:
        """A random leaf or inner node numbered ``first`` or more; 0 if there is none."""
        cdef int u, count = 0
        cdef int found[NODES]
        for u in range(first, self.nodes):
            if (tree.variable[u] == LEAF) if leaves else (tree.variable[u] >= 0):
                found[count] = u
                count += 1
        return found[self.below(count)] if count else 0

    cdef double growth(self, const Tree* small, Tree* large, int u) noexcept nogil:
        """The log acceptance ratio of splitting ``u``, whose rule is drawn in ``large``."""
        cdef int node, twigs = 0
        for node in range(1, self.nodes):
            twigs += is_twig(large, node)
        cdef double gain = self.scan(large, u)
        if gain == -INFINITY:
            return gain
        return (
            gain - self.likelihood(small, u) + self.shape_prior(large) - self.shape_prior(small)
            + log(count_leaves(small, 1) / <double>twigs)
        )

    cdef double grow(self, Tree* tree) noexcept nogil:
        cdef int u = self.pick(tree, 1, True)
        if 2 * u >= self.nodes:
            return -INFINITY
        tree.variable[u] = self.below(self.p)
        tree.variable[2 * u] = tree.variable[2 * u + 1] = LEAF
        return self.growth(&self.tree, tree, u)

    cdef double prune(self, Tree* tree) noexcept nogil:
        cdef Tree large = self.tree
        cdef int u = self.pick(tree, 1, False)
        if not u:
            return -INFINITY
        while not is_twig(tree, u):
            u = self.pick(tree, 1, False)
        join(tree, u)
        return -self.growth(tree, &large, u)

    cdef double change(self, Tree* tree) noexcept nogil:
        cdef int u = self.pick(tree, 1, False)
        if not u:
            return -INFINITY
        cdef double before = self.scan(tree, u)
        if self.uniform() < 0.25:
            return 0
        tree.variable[u] = self.below(self.p)
        return self.scan(tree, u) - before

    cdef double swap(self, Tree* tree) noexcept nogil:
        cdef int child = self.pick(tree, 2, False), parent = child >> 1
        if not child:
            return -INFINITY
        tree.variable[child], tree.variable[parent] = tree.variable[parent], tree.variable[child]
        tree.rule[child], tree.rule[parent] = tree.rule[parent], tree.rule[child]
        return self.likelihood(tree, parent) - self.likelihood(&self.tree, parent)

    cdef inline int side_of(self, int u, int v, int r) noexcept nogil:
        """Where a rule sends a leaf: 0 left, 1 right, -1 if it cuts through it."""
        if self.nominal[v]:
            if not self.present[u, v] & gray(r):
                return 1
            return -1 if self.present[u, v] & ~gray(r) else 0
        if self.low[u, v] > r:
            return 1
        return -1 if self.high[u, v] > r else 0

    cdef int separators(
        self, const int* leaves, int count, int* variable, int* rule
    ) noexcept nogil:
        """Count the rules that divide these leaves and cut none, and draw one of them."""
        cdef int v, r, j, side, right, found = 0
        for v in range(self.p):
            for r in range(self.rules[v]):
                right = 0
                for j in range(count):
                    side = self.side_of(leaves[j], v, r)
                    if side < 0:
                        right = 0
                        break
                    right += side
                if 0 < right < count:
                    found += 1
                    if self.below(found) == 0:
                        variable[0], rule[0] = v, r
        return found

    cdef double rebuild(
        self, Tree* tree, int u, int* leaves, int count, bint anew
    ) noexcept nogil:
        """The log chance of the subtree at ``u`` over these leaves, which is drawn if ``anew``."""
        cdef int j, v = 0, r = 0, left = 0
        if count == 1:
            tree.variable[u] = LEAF
            return 0
        if 2 * u >= self.nodes:
            return INFINITY
        cdef double chance = -log(self.separators(leaves, count, &v, &r))
        if anew:
            tree.variable[u], tree.rule[u] = v, r
        for j in range(count):
            if self.side_of(leaves[j], tree.variable[u], tree.rule[u]) == 0:
                leaves[j], leaves[left] = leaves[left], leaves[j]
                left += 1
        chance += self.rebuild(tree, 2 * u, leaves, left, anew)
        return chance + self.rebuild(tree, 2 * u + 1, leaves + left, count - left, anew)

    cdef double restructure(self, Tree* tree) noexcept nogil:
        """Another tree with the same rows in its leaves, and so the same likelihood."""
        cdef int i, u, v, code, count = 0
        cdef int leaves[NODES]
        for u in range(1, self.nodes):
            if tree.variable[u] == LEAF:
                leaves[count] = u
                count += 1
                for v in range(self.p):
                    self.low[u, v], self.high[u, v], self.present[u, v] = RULES, -1, 0
        if count == 1:
            return -INFINITY
        for v in range(self.p):
            for i in range(self.n):
                u, code = self.leaf[i], self.codes[v, i]
                if self.nominal[v]:
                    self.present[u, v] |= 1 << code
                else:
                    self.low[u, v] = min(self.low[u, v], code)
                    self.high[u, v] = max(self.high[u, v], code)
        cdef double back = self.rebuild(tree, 1, leaves, count, False)
        clear(tree)
        cdef double forth = self.rebuild(tree, 1, leaves, count, True)
        if forth == INFINITY:
            return -INFINITY
        return self.prior(tree) - self.prior(&self.tree) + back - forth
