"""Every method of a decoder gives one class, and no gap is far above that of exhaustive search."""

import warnings

import numpy as np
import pytest
import stim
from networks import memory
from scipy.special import logit
from small_models import cheapest_sets, to_mask, to_shots

import smd
from smd.data.model_files import dem_of
from smd.decoders.model import DecoderModel

DECODERS = {
    "tesseract": ("tesseract", {}),
    "cascade": ("cascade", {}),
    "neural": ("neural", {}),
    "general_fast": ("neural", {"checkpoint": "general_fast"}),
}
# In nats. A network sums over the sets of errors in a class, and the truth is the best set alone.
SLACK = 2.1
# A model, the detector that fired, the answer and its gap.
LOSSY = {
    "made-up edges": (
        "0.012: D0 D1 D2 D3; 0.0033: D1 D2 D3; 0.0038: D0 D3; 0.021: D2 L0",
        *(1, 1, np.inf),
    ),
    "a hidden rival": (
        "0.086: D1 D3; 0.0041: D0 D2 D3 L0; 0.0029: D0 D1 D2 D3; 0.0043: D0 D2 L0",
        *(3, 0, 2.76),
    ),
    "a false herald": ("0.12: D0 D1; 0.00335: D2; 0.00335: D0 D1 D2 L0", 2, 0, 1.99),
}


def build(name, dem):
    kind, options = DECODERS[name]
    with warnings.catch_warnings(action="ignore"):
        return smd.make_decoder(kind, dem, **options)


def model_of(text):
    return stim.DetectorErrorModel(("error(" + text).replace("; ", "\nerror(").replace(":", ")"))


def beside(small, large):
    """`large` has no observable, and its detectors come last."""
    return small + stim.DetectorErrorModel(f"shift_detectors {small.num_detectors}") + large


def random_model(seed):
    """By turns a graph, a hypergraph, two graphs tied by errors, and a graph with heralds."""
    rng = np.random.default_rng(seed)
    count, kind = int(rng.integers(3, 9)), seed % 4

    def effect(detectors, largest):
        size = rng.integers(1, min(largest, len(detectors)) + 1)
        fired = " ".join(f"D{one}" for one in rng.choice(detectors, size, replace=False))
        return fired + "".join(f" L{k}" for k in range(1 + seed // 4 % 2) if rng.random() < 0.3)

    if kind < 2:
        effects = [effect(range(count), 2 + 2 * kind) for _ in range(rng.integers(3, 13))]
    elif kind == 3:
        effects = [effect(range(count), 2) for _ in range(rng.integers(3, 8))]
        for herald in f"D{count}", f"D{count + 1}":
            own = [*rng.choice(effects[:3], rng.integers(3), False), effect(range(count), 2)]
            effects += [herald, *(f"{herald} {one}" for one in own[: rng.integers(1, 3)])]
    else:
        halves = np.array_split(np.arange(count), 2)
        edges = [[effect(half, 2) for _ in range(4)] for half in halves]
        effects = [*edges[0], *edges[1], *(" ^ ".join(map(rng.choice, edges)) for _ in range(4))]
    chances = np.exp(rng.uniform(np.log(0.001), np.log(0.2), len(effects)))
    lines = [f"error({chance}) {own}" for chance, own in zip(chances, effects, strict=True)]
    return stim.DetectorErrorModel("\n".join([*lines, "logical_observable L0"]))


def streamed(decoder, shot):
    stream = decoder.stream()
    while stream.rounds_left:
        stream.push(shot[stream.next_detectors])
    return stream.predict()


def check_against_exhaustive_search(name, dem, seed):
    try:
        decoder = build(name, dem)
    except ValueError as error:
        assert DECODERS[name][0] == "neural" and "does not split into edges" in str(error)
        return 0
    table = cheapest_sets(dem)
    syndromes = np.random.default_rng(seed).permutation(sorted(table))[:24].tolist()
    shots = to_shots(syndromes, dem.num_detectors)
    answers = decoder.decode_batch(shots)
    detailed, with_gaps = (decoder.decode_detailed(shots, gap_limit=one) for one in (None, 30))
    chances = decoder.predict_proba(shots)
    for other in detailed.predictions, with_gaps.predictions, chances > 0.5:
        assert np.array_equal(other, answers), seed
    assert np.array_equal(decoder.complementary_gaps(shots, limit=30), with_gaps.gaps), seed

    leads = []  # of the answer's class over each other one, or -inf if it cannot be
    for syndrome, answer, own in zip(syndromes, answers, chances, strict=True):
        costs, mask = table[syndrome], to_mask(answer)
        others = [cost for other, cost in costs.items() if other != mask]
        leads.append(min(others, default=np.inf) - costs[mask] if mask in costs else -np.inf)
        for k, chance in enumerate(own):
            same, different = (
                min((costs[one] for one in costs if (one ^ mask) >> k & 1 == bit), default=np.inf)
                for bit in (0, 1)
            )
            assert abs(logit(chance)) <= max(different - same, 0) + SLACK, seed
    leads = np.array(leads)
    assert (with_gaps.gaps <= np.maximum(leads, 0) + SLACK).all(), seed
    # A network may be wrong, if it says that it is unsure. One that was named may be anything.
    most_loss = {"tesseract": 1e-3, "cascade": SLACK, "neural": 1e3}.get(name, np.inf)
    assert (leads >= -most_loss).all(), seed

    possible = leads > -np.inf
    errors = decoder.decode_to_errors(shots[possible]).toarray().astype(bool)
    events, flips, _ = dem.compile_sampler().sample(len(errors), recorded_errors_to_replay=errors)
    assert np.array_equal(events, shots[possible]), seed
    assert np.array_equal(flips, answers[possible]), seed
    for row in np.flatnonzero(with_gaps.gaps > SLACK)[: 4 * (name != "tesseract")]:
        assert np.array_equal(streamed(decoder, shots[row]), answers[row]), seed
    return 1


@pytest.mark.parametrize("name", DECODERS)
def test_random_small_models(name):
    taken = [check_against_exhaustive_search(name, random_model(seed), seed) for seed in range(100)]
    assert sum(taken) >= 60


@pytest.mark.parametrize("name", ["tesseract", "cascade", "neural"])
@pytest.mark.parametrize("case", LOSSY)
@pytest.mark.parametrize("is_alone", [True, False])
def test_a_lossy_decomposition_invents_no_certainty(name, case, is_alone):
    text, fired, answer, gap = LOSSY[case]
    chain = model_of("; ".join(["0.01: D0", *(f"0.01: D{k} D{k + 1}" for k in range(30))]))
    dem = model_of(text) if is_alone else beside(model_of(text), chain)
    decoder, shots = build(name, dem), to_shots([1 << fired], dem.num_detectors)
    decoded = decoder.decode_detailed(shots, gap_limit=12)
    assert decoder.decode_batch(shots).item() == decoded.predictions.item() == answer
    assert decoded.gaps.item() == pytest.approx(min(gap, 12), abs=0.02)
    doubt = abs(decoder.predict_proba(shots).item() - answer)
    assert doubt == pytest.approx(1 / (1 + np.exp(gap)), rel=0.35, abs=1e-3)


@pytest.mark.parametrize("name", DECODERS)
def test_errors_that_hold_several_edges_of_a_long_code_bound_its_gaps(name):
    edges = ["D0 L0", "D0 D1", "D1 D2", "D2 D3", "D3 D4", "D4 D5", "D5"]
    rungs = [f"D{k} D{k + 1}" for k in range(5, 25)]  # They only make the patch large.
    spans = ["D0 L0 ^ D1 D2 ^ D3 D4 ^ D5", "D0 D1 ^ D2 D3 ^ D4 D5"]
    dem = model_of("; ".join(f"0.01: {one}" for one in [*edges, *rungs, *spans]))
    gaps = build(name, dem).complementary_gaps(np.zeros((1, 26), bool))
    assert gaps.item() == pytest.approx(2 * np.log(99), abs=SLACK)


@pytest.mark.parametrize("name", DECODERS)
def test_asking_for_more_changes_no_answer_in_a_noisy_memory(name):
    dem = dem_of(memory(3, 4, 0.01))
    shots = dem.compile_sampler(seed=0).sample(1500)[0]
    decoder = build(name, dem)
    answers = decoder.decode_batch(shots)
    assert np.array_equal(decoder.decode_detailed(shots, gap_limit=8).predictions, answers)
    assert np.array_equal(decoder.predict_proba(shots) > 0.5, answers)


def test_the_edges_of_ordinary_codes_are_safe_for_gaps():
    for code in "surface", "toric", "unrotated":
        assert DecoderModel(dem_of(memory(3, 3, code=code))).matching_gives_gaps
    assert not DecoderModel(dem_of(memory(3, 3, code="color"))).matching_gives_gaps
