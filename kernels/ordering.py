"""A fill-reducing order: approximate minimum degree (Amestoy, Davis and Duff, 1996).

An eliminated vertex becomes an *element*, which lists the variables that it joins in a clique.
A variable lists its elements, then its remaining neighbours. Variables with the same list merge,
and `weight` counts the members of each. All lists live in `pool`.
"""

from .jit import Array, kernel

WORK_ROWS = 12


@kernel
def _prune(p: int, first: int, free: int, start: Array, pool: Array, work: Array) -> int:
    """Update the variables pool[first:free] of element p. Return the weight eliminated with p."""
    length, elements, weight, degree = work[0], work[1], work[2], work[3]
    after, before, ring, bucket = work[5], work[6], work[7], work[8]
    seen, outside = work[9], work[10]
    joined = 0

    # outside[e] is the weight of the part of element e that the new one does not cover.
    for q in range(first, free):
        i = pool[q]
        for k in range(start[i], start[i] + elements[i]):
            e = pool[k]
            if seen[e] != p:
                seen[e], outside[e] = p, degree[e]
            outside[e] += weight[i]

    # Prune each variable's list, add p to it, and bound the degree outside the new element.
    for q in range(first, free):
        i = pool[q]
        lo = end = start[i]
        d = key = 0
        for k in range(lo, lo + elements[i]):
            e = pool[k]
            if outside[e] == 0:
                length[e] = 0
            elif length[e] > 0 and e != p:
                pool[end] = e
                end, d, key = end + 1, d + outside[e], key + e
        middle = end
        for k in range(lo + elements[i], lo + length[i]):
            j = pool[k]
            if weight[j] > 0:
                pool[end] = j
                end, d, key = end + 1, d + weight[j], key + j
        if d == 0:  # eliminating i along with p makes no fill
            joined -= weight[i]
            weight[i] = length[i] = 0
            ring[i], ring[p] = ring[p], ring[i]
            continue
        pool[end] = pool[middle]
        pool[middle] = p
        elements[i], length[i] = middle - lo + 1, end - lo + 1
        if d < degree[i]:
            degree[i] = d
        before[i] = key = key % len(weight)  # the links are idle until i has its new degree
        after[i], bucket[key] = bucket[key], i
    return joined


@kernel
def _merge(stamp: int, first: int, free: int, start: Array, pool: Array, work: Array) -> int:
    """Merge variables with the same list, which share a bucket. Return the last stamp used."""
    length, weight, after, before = work[0], work[2], work[5], work[6]
    ring, bucket, tag = work[7], work[8], work[11]
    for q in range(first, free):
        if weight[pool[q]] == 0:
            continue
        key = before[pool[q]]
        i, bucket[key] = bucket[key], -1
        while i >= 0 and after[i] >= 0:
            if weight[i] != 0:
                stamp += 1
                for k in range(start[i], start[i] + length[i]):
                    tag[pool[k]] = stamp
                j = after[i]
                while j >= 0:
                    k, end = start[j], start[j] + length[j]
                    while k < end and tag[pool[k]] == stamp:
                        k += 1
                    if k == end and length[j] == length[i]:
                        weight[i] += weight[j]
                        weight[j] = length[j] = 0
                        ring[i], ring[j] = ring[j], ring[i]
                    j = after[j]
            i = after[i]
    return stamp


@kernel
def minimum_degree(
    start: Array, pool: Array, work: Array, order: Array, max_entries: float, max_flops: float
) -> bool:
    """Fill `order`, or return False as soon as the factor is sure to pass a limit.

    Vertex i has the neighbours pool[start[i]:start[i + 1]], without repeats or itself. `pool` has
    room for three times the lists and n more. `work` is WORK_ROWS by n, and holds -1.
    """
    n = len(order)
    length, elements, weight, degree = work[0], work[1], work[2], work[3]
    head, after, before = work[4], work[5], work[6]  # variables, linked by degree
    ring = work[7]  # the members of each variable, linked in a circle
    for i in range(n):
        length[i] = degree[i] = d = start[i + 1] - start[i]
        elements[i], weight[i], ring[i] = 0, 1, i
        after[i] = j = head[d]
        head[d] = i
        if j >= 0:
            before[j] = i
    base = free = start[n]
    done = least = 0
    stamp = n  # not a constant, which would compile `_merge` twice
    entries = flops = 0.0
    while done < n:
        while head[least] < 0:
            least += 1
        p = head[least]
        head[least] = j = after[p]
        if j >= 0:
            before[j] = -1
        if free + n > len(pool):  # close the gaps: elements lie in the order of elimination
            free = base
            for k in range(done):
                e = order[k]
                source = start[e]
                start[e] = free
                for q in range(source, source + length[e]):
                    pool[free] = pool[q]
                    free += 1

        # The new element joins p's neighbours and those of its elements, which it absorbs.
        first, size, members = free, 0, weight[p]
        weight[p] = 0
        for k in range(elements[p] + 1):
            lo, hi = start[p] + k, start[p] + length[p]
            if k < elements[p]:
                e = pool[lo]
                lo, hi = start[e], start[e] + length[e]
                length[e] = 0
            for q in range(lo, hi):
                i = pool[q]
                if weight[i] > 0:
                    size += weight[i]
                    weight[i] = -weight[i]  # negative while in the new element
                    pool[free] = i
                    free += 1
                    j = after[i]
                    if j >= 0:
                        before[j] = before[i]
                    if before[i] >= 0:
                        after[before[i]] = j
                    else:
                        head[degree[i]] = j
        clique = float(size + members)
        if entries + clique * clique / 2 > max_entries or flops + clique**3 / 3 > max_flops:
            return False

        joined = _prune(p, first, free, start, pool, work)
        size, members = size - joined, members + joined
        stamp = _merge(stamp, first, free, start, pool, work)

        i = p
        for k in range(members):
            order[done] = i
            i, done, column = ring[i], done + 1, float(size + k + 1)
            entries, flops = entries + column, flops + column * column
        end = first
        for q in range(first, free):
            i = pool[q]
            if weight[i] != 0:
                weight[i] = -weight[i]
                d = degree[i] + size
                degree[i] = d = (d if d < n - done else n - done) - weight[i]
                after[i] = j = head[d]
                head[d], before[i] = i, -1
                if j >= 0:
                    before[j] = i
                if d < least:
                    least = d
                pool[end] = i
                end += 1
        start[p], length[p], degree[p], free = first, end - first, size, end
    return True


@kernel
def counting_sort(keys: Array, start: Array, permutation: Array) -> None:
    """Sort stably: key i gets the places start[i]:start[i + 1]. `start` holds n + 2 zeros."""
    for k in range(len(keys)):
        start[keys[k] + 2] += 1
    for i in range(2, len(start)):
        start[i] += start[i - 1]
    for k in range(len(keys)):
        permutation[start[keys[k] + 1]] = k
        start[keys[k] + 1] += 1


@kernel
def simplify(start: Array, pool: Array, dropped: Array, seen: Array) -> None:
    """Remove loops, repeated edges and the edges of `dropped` vertices. `seen` holds -1."""
    end = 0
    for i in range(len(seen)):
        lo, start[i], seen[i] = start[i], end, i
        for k in range(lo, start[i + 1]):
            j = pool[k]
            if seen[j] != i and not (dropped[i] or dropped[j]):
                seen[j], pool[end] = i, j
                end += 1
    start[len(seen)] = end
