"""The approximate minimum degree ordering (Amestoy, Davis and Duff, 1996), which reduces fill.

It works on the quotient graph. An eliminated vertex becomes an element, whose list holds the
variables of the clique that its elimination forms. The list of a variable holds its elements, and
then its adjacent variables. Variables with the same list are merged into a supervariable, and
`weight` is the number of variables in each. All lists are stored in `adjacency`.
"""

from .jit import Array, kernel

WORK_ROWS = 12  # The kernels below divide `work` into this many arrays of length n.


@kernel
def _update_degrees(
    p: int, first: int, free: int, start: Array, adjacency: Array, work: Array
) -> int:
    """Update the lists and the approximate degrees of the variables of the new element p.

    They are adjacency[first:free]. Return the weight of those that are eliminated together with p.
    """
    length, elements, weight, degree = work[0], work[1], work[2], work[3]
    successor, predecessor, next_member, bucket = work[5], work[6], work[7], work[8]
    marker, external = work[9], work[10]
    eliminated = 0

    # external[e] becomes the weight of the variables that are in element e but not in p.
    for q in range(first, free):
        i = adjacency[q]
        for k in range(start[i], start[i] + elements[i]):
            e = adjacency[k]
            if marker[e] != p:
                marker[e], external[e] = p, degree[e]
            external[e] += weight[i]

    # Prune each variable's list, add p to it, and bound the degree outside the new element.
    for q in range(first, free):
        i = adjacency[q]
        lo = end = start[i]
        d = key = 0
        for k in range(lo, lo + elements[i]):
            e = adjacency[k]
            if external[e] == 0:
                length[e] = 0
            elif length[e] > 0 and e != p:
                adjacency[end] = e
                end, d, key = end + 1, d + external[e], key + e
        middle = end
        for k in range(lo + elements[i], lo + length[i]):
            j = adjacency[k]
            if weight[j] > 0:
                adjacency[end] = j
                end, d, key = end + 1, d + weight[j], key + j
        # This is mass elimination: eliminating i together with p causes no fill.
        if d == 0:
            eliminated -= weight[i]
            weight[i] = length[i] = 0
            next_member[i], next_member[p] = next_member[p], next_member[i]
            continue
        adjacency[end] = adjacency[middle]
        adjacency[middle] = p
        elements[i], length[i] = middle - lo + 1, end - lo + 1
        if d < degree[i]:
            degree[i] = d
        # Variable i is in no degree list now, so its links can hold its hash key and bucket.
        predecessor[i] = key = key % len(weight)
        successor[i], bucket[key] = bucket[key], i
    return eliminated


@kernel
def _merge_supervariables(
    stamp: int, first: int, free: int, start: Array, adjacency: Array, work: Array
) -> int:
    """Merge variables with the same list into supervariables, and return the last stamp used.

    Only variables in the same hash bucket need to be compared.
    """
    length, weight, successor, predecessor = work[0], work[2], work[5], work[6]
    next_member, bucket, tag = work[7], work[8], work[11]
    for q in range(first, free):
        if weight[adjacency[q]] == 0:
            continue
        key = predecessor[adjacency[q]]
        i, bucket[key] = bucket[key], -1
        while i >= 0 and successor[i] >= 0:
            if weight[i] != 0:
                stamp += 1
                for k in range(start[i], start[i] + length[i]):
                    tag[adjacency[k]] = stamp
                j = successor[i]
                while j >= 0:
                    k, end = start[j], start[j] + length[j]
                    while k < end and tag[adjacency[k]] == stamp:
                        k += 1
                    if k == end and length[j] == length[i]:
                        weight[i] += weight[j]
                        weight[j] = length[j] = 0
                        next_member[i], next_member[j] = next_member[j], next_member[i]
                    j = successor[j]
            i = successor[i]
    return stamp


@kernel
def minimum_degree(
    start: Array, adjacency: Array, work: Array, order: Array, max_entries: float, max_flops: float
) -> bool:
    """Compute `order`, or return False as soon as the factor is certain to exceed a limit.

    Vertex i has the neighbours adjacency[start[i]:start[i + 1]], without duplicates or i itself.
    `adjacency` has space for three times these lists and n more entries. `work` has the shape
    (WORK_ROWS, n), and holds -1 on entry.
    """
    n = len(order)
    length, elements, weight, degree = work[0], work[1], work[2], work[3]
    # The variables of each degree form a doubly linked list.
    head, successor, predecessor = work[4], work[5], work[6]
    # The members of each supervariable form a circular list.
    next_member = work[7]
    for i in range(n):
        length[i] = degree[i] = d = start[i + 1] - start[i]
        elements[i], weight[i], next_member[i] = 0, 1, i
        successor[i] = j = head[d]
        head[d] = i
        if j >= 0:
            predecessor[j] = i
    base = free = start[n]
    done = min_degree = 0
    # A literal has its own type in Numba, and would compile `_merge_supervariables` twice.
    stamp = n
    entries = flops = 0.0
    while done < n:
        while head[min_degree] < 0:
            min_degree += 1
        p = head[min_degree]
        head[min_degree] = j = successor[p]
        if j >= 0:
            predecessor[j] = -1
        # Compact the storage, in which the elements lie in the order of their elimination.
        if free + n > len(adjacency):
            free = base
            for k in range(done):
                e = order[k]
                source = start[e]
                start[e] = free
                for q in range(source, source + length[e]):
                    adjacency[free] = adjacency[q]
                    free += 1

        # The new element is the union of p's adjacent variables and of the variables of p's
        # elements, which it absorbs.
        first, size, members = free, 0, weight[p]
        weight[p] = 0
        for k in range(elements[p] + 1):
            lo, hi = start[p] + k, start[p] + length[p]
            if k < elements[p]:
                e = adjacency[lo]
                lo, hi = start[e], start[e] + length[e]
                length[e] = 0
            for q in range(lo, hi):
                i = adjacency[q]
                if weight[i] > 0:
                    size += weight[i]
                    weight[i] = -weight[i]  # The sign marks the variables of the new element.
                    adjacency[free] = i
                    free += 1
                    j = successor[i]
                    if j >= 0:
                        predecessor[j] = predecessor[i]
                    if predecessor[i] >= 0:
                        successor[predecessor[i]] = j
                    else:
                        head[degree[i]] = j
        # A dense factor of order c has about c²/2 entries and takes about c³/3 operations.
        clique = float(size + members)
        if entries + clique * clique / 2 > max_entries or flops + clique**3 / 3 > max_flops:
            return False

        eliminated = _update_degrees(p, first, free, start, adjacency, work)
        size, members = size - eliminated, members + eliminated
        stamp = _merge_supervariables(stamp, first, free, start, adjacency, work)

        i = p
        for k in range(members):
            order[done] = i
            i, done, column = next_member[i], done + 1, float(size + k + 1)
            entries, flops = entries + column, flops + column * column
        end = first
        for q in range(first, free):
            i = adjacency[q]
            if weight[i] != 0:
                weight[i] = -weight[i]
                d = degree[i] + size
                degree[i] = d = (d if d < n - done else n - done) - weight[i]
                successor[i] = j = head[d]
                head[d], predecessor[i] = i, -1
                if j >= 0:
                    predecessor[j] = i
                if d < min_degree:
                    min_degree = d
                adjacency[end] = i
                end += 1
        start[p], length[p], degree[p], free = first, end - first, size, end
    return True


@kernel
def counting_sort(keys: Array, start: Array, permutation: Array) -> None:
    """Find the stable sorting permutation, in which key i takes the places start[i]:start[i + 1].

    On entry, `start` holds n + 2 zeros, where n is the number of possible keys.
    """
    for k in range(len(keys)):
        start[keys[k] + 2] += 1
    for i in range(2, len(start)):
        start[i] += start[i - 1]
    for k in range(len(keys)):
        permutation[start[keys[k] + 1]] = k
        start[keys[k] + 1] += 1


@kernel
def simplify(start: Array, adjacency: Array, dropped: Array, marker: Array) -> None:
    """Remove self-loops, duplicate edges and the edges of `dropped` vertices.

    On entry, `marker` holds -1.
    """
    end = 0
    for i in range(len(marker)):
        lo, start[i], marker[i] = start[i], end, i
        for k in range(lo, start[i + 1]):
            j = adjacency[k]
            if marker[j] != i and not (dropped[i] or dropped[j]):
                marker[j], adjacency[end] = i, j
                end += 1
    start[len(marker)] = end
