"""Random error models with loops, shifts, tags and awkward targets, as text."""

import random

PROBABILITIES = [0, 1e-300, 0.001, 0.01, 0.1, 1 / 3, 0.5, 0.75, 1]


def random_text(seed):
    rng = random.Random(seed)
    return "\n".join(_block(rng, depth=0, largest_part=rng.choice([2, 2, 4])))


def _block(rng, depth, largest_part):
    for _ in range(rng.randrange(10 if depth else 25)):
        kind = rng.random()
        tag = rng.choice([""] * 9 + ["[a {tag} D1 #]"])
        if kind < 0.65:
            parts = [_part(rng, largest_part) for _ in range(rng.choice([1, 1, 1, 2, 3]))]
            yield f"error{tag}({rng.choice(PROBABILITIES)}) {' ^ '.join(parts)}"
        elif kind < 0.75:
            yield f"detector{tag}{_coordinates(rng)} D{rng.randrange(9)}"
        elif kind < 0.78:
            yield f"logical_observable{tag} L{rng.randrange(4)}"
        elif kind < 0.9 or depth == 3:
            yield f"shift_detectors{tag}{_coordinates(rng)} {rng.randrange(4)}"
        else:
            yield f"repeat{tag} {rng.randrange(1, 5)} {{"
            yield from _block(rng, depth + 1, largest_part)
            yield "}"


def _part(rng, largest):
    targets = [f"D{rng.randrange(6)}" for _ in range(rng.randint(0, largest))]
    targets += [f"L{rng.choice([0, 0, 1, 2, 70])}" for _ in range(rng.choice([0, 0, 0, 1, 2]))]
    return " ".join(targets or ["D0"])


def _coordinates(rng):
    values = [str(rng.randrange(-8, 8) / 2) for _ in range(rng.choice([0, 1, 2, 3, 3, 4, 6]))]
    return f"({', '.join(values)})" if values else ""
