"""Splits errors into edges, which fire at most two detectors each."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import stim
from scipy.cluster.hierarchy import DisjointSet

from smd.data.limits import check_size, check_unrolled_size

MAX_DETECTORS_OF_AN_ERROR = 12

_ERROR_LINE = re.compile(r"^error(?:\[[^\]]*\])?\(([^)]*)\)(.*)$", re.MULTILINE)


class Part(NamedTuple):
    detectors: tuple[int, ...]  # sorted
    observables: int  # a bit for each

    def __str__(self) -> str:
        names = [f"D{detector}" for detector in self.detectors]
        return " ".join(names + [f"L{observable}" for observable in set_bits(self.observables)])


class SplitError(NamedTuple):
    probability: float
    parts: tuple[Part, ...]


class UnmatchableError(ValueError):
    """Holds an error that no set of edges adds up to."""


def set_bits(mask: int) -> list[int]:
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]


def split_errors(dem: stim.DetectorErrorModel) -> list[SplitError]:
    """The errors of `dem` in order, keeping any decomposition that it suggests."""
    errors = _parse(dem)
    if all(len(part.detectors) <= 2 for error in errors for part in error.parts):
        return errors
    edges: _Edges = defaultdict(lambda: defaultdict(float))
    large: set[Part] = set()
    for probability, parts in errors:
        for part in parts if probability else ():
            if len(part.detectors) > 2:
                large.add(part)
            else:
                edges[part.detectors][part.observables] += probability
    edges = dict(edges)
    sectors = _find_sectors(edges, large)
    if all(len(error.parts) == 1 for error in errors):
        # A Y error in a corner fires one detector of each basis, and only looks like an edge.
        edges = {ends: edges[ends] for ends in edges if len({sectors[end] for end in ends}) <= 1}

    @cache
    def split(part: Part) -> tuple[Part, ...]:
        return (part,) if part.detectors in edges else _split(part, edges, sectors)

    return [
        SplitError(probability, tuple(piece for part in parts for piece in split(part)))
        if probability
        else SplitError(0.0, tuple(part for part in parts if len(part.detectors) <= 2))
        for probability, parts in errors
    ]


_Edges = dict[tuple[int, ...], dict[int, float]]  # detectors -> observables -> probability


def _parse(dem: stim.DetectorErrorModel) -> list[SplitError]:
    check_size(dem)
    check_unrolled_size(dem)
    parse_part = cache(_parse_part)
    errors = []
    for probability, targets in _ERROR_LINE.findall(str(dem.flattened())):
        parts = tuple(parse_part(text.strip()) for text in targets.split("^"))
        if len(parts) > 1:
            fired = [detector for part in parts for detector in part.detectors]
            if len(set(fired)) < len(fired) or not all(part.detectors for part in parts):
                parts = _tidy(parts, parse_part(targets.replace("^", " ")))
        errors.append(SplitError(float(probability), parts))
    return errors


def _tidy(parts: tuple[Part, ...], whole: Part) -> tuple[Part, ...]:
    """Deal with parts that overlap or fire nothing."""
    if len(whole.detectors) <= 2:
        return (whole,)
    return tuple(part for part, count in Counter(parts).items() if count % 2)


def _parse_part(text: str) -> Part:
    detectors: set[int] = set()
    observables = 0
    for target in text.split():
        if target[0] == "D":
            detectors ^= {int(target[1:])}
        else:
            observables ^= 1 << int(target[1:])
    return Part(tuple(sorted(detectors)), observables)


def _find_sectors(edges: _Edges, large: set[Part]) -> DisjointSet:
    """Group detectors into separate graphs: in a surface code, one for X and one for Z.

    A pair that two boundary edges add up to may or may not be an edge. Likeliest first, it joins
    two groups unless that would put all of a large error, which must span two, inside one.
    """
    sectors = DisjointSet(
        detector for ends in [*edges, *(part.detectors for part in large)] for detector in ends
    )
    doubtful = []
    for ends, variants in edges.items():
        if len(ends) == 2:
            sums = {a ^ b for a in edges.get(ends[:1], ()) for b in edges.get(ends[1:], ())}
            if sums >= variants.keys():
                doubtful.append((-sum(variants.values()), ends))
            else:
                sectors.merge(*ends)
    spans = defaultdict(list)
    for span in {frozenset(sectors[end] for end in part.detectors) for part in large}:
        for sector in span:
            spans[sector].append(span)
    for _, ends in sorted(doubtful):
        few, many = sorted((sectors[end] for end in ends), key=lambda sector: len(spans[sector]))
        if few != many and all({sectors[s] for s in span} != {few, many} for span in spans[few]):
            sectors.merge(few, many)
            spans[many] += spans.pop(few)
            spans[sectors[many]] = spans.pop(many)
    return sectors


def _split(part: Part, edges: _Edges, sectors: DisjointSet) -> tuple[Part, ...]:
    def rank(pieces: tuple[Part, ...]) -> tuple[int, float]:
        return len(pieces), -math.prod(edges[ends][flips] for ends, flips in pieces)

    if len(part.detectors) <= MAX_DETECTORS_OF_AN_ERROR:
        if best := min(_partitions(part, edges), key=rank, default=None):
            return best
        # Biased noise may have an edge of one basis only as half of a larger error.
        first = sectors[part.detectors[0]]
        inside = tuple(end for end in part.detectors if sectors[end] == first)
        outside = tuple(end for end in part.detectors if sectors[end] != first)
        for known, new in ((inside, outside), (outside, inside)):
            fits = len(new) <= 2 and len({sectors[end] for end in new}) == 1
            if fits and known in edges and new not in edges:
                flips = max(edges[known], key=edges[known].__getitem__)
                return Part(known, flips), Part(new, flips ^ part.observables)
    raise UnmatchableError(part)


def _partitions(part: Part, edges: _Edges) -> Iterator[tuple[Part, ...]]:
    if not part.detectors:
        if not part.observables:
            yield ()
        return
    first, *others = part.detectors
    for ends in [(first,), *((first, other) for other in others)]:
        for flips in edges.get(ends, ()):
            rest = Part(tuple(end for end in others if end not in ends), part.observables ^ flips)
            for pieces in _partitions(rest, edges):
                yield (Part(ends, flips), *pieces)
