"""The rule of docs/serving.md, as another system would write it."""

from hashlib import sha256


def draw(salt, label):
    return int(sha256(f"{salt}:{label}".encode()).hexdigest()[:13], 16) / 16**13


def points_of(sizes, salt, scheme, block_size=2):
    if scheme == "bernoulli":
        return {cluster: draw(salt, cluster) for cluster in sizes}
    ordered = sorted(sizes, key=lambda c: (-sizes[c], sha256(str(c).encode()).hexdigest()))
    step, points = block_size if scheme == "blocked" else len(ordered), {}
    for number, start in enumerate(range(0, len(ordered), step)):
        block = sorted(ordered[start : start + step], key=lambda cluster: draw(salt, cluster))
        for place, cluster in enumerate(block):
            points[cluster] = (place + draw(salt, f"block:{number}")) / len(block)
    return points


def switchback(sizes, salt, cycles, stretches):
    """Whether each cluster is treated, by period."""
    treated = {}

    def draw_period():
        points = points_of(sizes, f"{salt}:period:{len(treated)}", "blocked")
        treated[len(treated)] = {cluster: point >= 0.5 for cluster, point in points.items()}

    for left in stretches:
        for cycle in cycles:
            while left >= 2 * cycle:
                for _ in range(cycle):
                    draw_period()
                for _ in range(cycle):
                    original = treated[len(treated) - cycle]
                    treated[len(treated)] = {cluster: not arm for cluster, arm in original.items()}
                left -= 2 * cycle
        if left:
            draw_period()
    return treated
