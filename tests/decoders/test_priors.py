import itertools
import re
import warnings

import numpy as np
import pymatching
import pytest
import stim
from networks import dem_for, random_checkpoint
from scipy import sparse

import smd
from smd.codes.mix import draw_circuits
from smd.data.model_files import dem_of
from smd.decoders.model import DecoderModel

TAKERS = ("cascade", "neural", "tesseract", "beam")
CHAIN = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")


def errors_of(dem):
    return [one for one in dem.flattened() if one.type == "error"]


def with_chances(dem, chances):
    left = iter(chances)
    text = re.sub(r"error\(.*?\)", lambda _: f"error({next(left)})", str(dem.flattened()))
    return stim.DetectorErrorModel(text)


def effects_of(dem):
    effects = np.zeros((dem.num_errors, dem.num_detectors + dem.num_observables), np.uint8)
    for row, error in zip(effects, errors_of(dem), strict=True):
        for target in error.targets_copy():
            if not target.is_separator():
                row[target.val + dem.num_detectors * target.is_logical_observable_id()] ^= 1
    return effects


def drawn(dem, count, entries, values, seed=0):
    """Shots whose errors follow random priors; the priors; and all probabilities by shot."""
    rng = np.random.default_rng(seed)
    chances = np.tile([one.args_copy()[0] for one in errors_of(dem)], (count, 1))
    columns = np.sort(rng.random(chances.shape).argsort(axis=1)[:, :entries], axis=1)
    given = rng.choice(values, columns.shape)
    np.put_along_axis(chances, columns, given, axis=1)
    starts = entries * np.arange(count + 1)
    priors = sparse.csr_array((given.ravel(), columns.ravel(), starts), shape=chances.shape)
    happened = sparse.csr_array(rng.random(chances.shape) < chances, dtype=np.uint8)
    both = happened @ effects_of(dem) & 1
    return both[:, : dem.num_detectors], both[:, dem.num_detectors :], priors, chances


def failures(predictions, flips):
    return int((predictions != flips).any(axis=1).sum())


def heralded(**family):
    family = {"distance": 3, "rounds": 3, "p": 0.001, "heralds": 0.02, "basis": "Z"} | family
    return draw_circuits([family], 1, seed=0)[0][1]


@pytest.mark.parametrize("name", TAKERS)
@pytest.mark.parametrize("usual", [0.05, 0, 0.5, 0.9])
def test_clear_cases_follow_exhaustive_search(name, usual):
    dem = stim.DetectorErrorModel(f"""
        error(0.05) D0 L0
        error({usual}) D0 D1
        error(0.05) D1
        error(0.02) D0 D1 ^ D2 D3
        error(0.03) D1 D0
        error({usual}) D2
        error(0.05) D2 D3
        error(0.05) D3
    """)
    shots, _, priors, chances = drawn(dem, 150, 3, [0, 0.001, 0.2, 0.5, 0.97, 1])
    sets = np.array(list(itertools.product((0, 1), repeat=8)), np.uint8)
    effects = sets @ effects_of(dem) & 1
    weights = np.where(sets, chances[:, None], 1 - chances[:, None]).prod(axis=2)
    weights *= (effects[:, :4] == shots[:, None]).all(axis=2)
    truth = weights @ effects[:, 4] / weights.sum(axis=1)
    is_clear = np.abs(truth - 0.5) > 0.47
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = smd.make_decoder(name, dem).decode_batch(shots, priors=priors)
    assert is_clear.sum() > 50
    assert (found[is_clear, 0] != (truth[is_clear] > 0.5)).sum() <= (2 if name == "beam" else 0)


@pytest.mark.parametrize("name", ["tesseract", "beam"])
def test_a_search_answers_as_one_built_for_the_shot(name):
    dem = smd.memory_circuit(code="color", distance=3, rounds=2, p=0.003).detector_error_model()
    shots, _, priors, chances = drawn(dem, 60, 10, [1e-4, 0.03, 0.21, 0.37])
    decoder = smd.make_decoder(name, dem)
    before = decoder.decode_batch(shots)
    found = decoder.decode_batch(shots, priors=priors)
    own = [
        smd.make_decoder(name, with_chances(dem, row)).decode(shot)
        for shot, row in zip(shots, chances, strict=True)
    ]
    assert failures(found, np.array(own)) <= 1 < failures(before, np.array(own))
    assert (decoder.decode_batch(shots) == before).all()
    assert (decoder.decode_batch(shots[:2], priors=priors[:2]) == found[:2]).all()


@pytest.mark.parametrize("code", ["surface_code:rotated_memory_z", "repetition_code:memory"])
@pytest.mark.parametrize("values", [[0.5], [0, 0.3], [0.9]])
def test_networks_do_as_well_as_matching_that_is_built_for_the_shot(code, values):
    circuit = stim.Circuit.generated(
        code,
        distance=5,
        rounds=3,
        before_round_data_depolarization=0.02,
        before_measure_flip_probability=0.02,
    )
    dem = circuit.detector_error_model(decompose_errors=True)
    shots, flips, priors, chances = drawn(dem, 200, dem.num_errors // 6, values)
    edges = [
        pymatching.Matching.from_detector_error_model(with_chances(dem, row)) for row in chances
    ]
    most = failures(
        np.array([one.decode(shot) for one, shot in zip(edges, shots, strict=True)]), flips
    )
    for name, options in (
        ("cascade", {}),
        ("neural", {}),
        ("neural", {"checkpoint": "general_fast"}),
    ):
        decoder = smd.make_decoder(name, dem, **options)
        found = failures(decoder.decode_batch(shots, priors=priors), flips)
        assert found <= 1.1 * most + 4 and found < failures(decoder.decode_batch(shots), flips)


def generated(task, distance, rounds, **noise):
    circuit = stim.Circuit.generated(task, distance=distance, rounds=rounds, **noise)
    return circuit.detector_error_model(decompose_errors=True)


def own_memory(code, distance, p):
    circuit = smd.memory_circuit(code=code, distance=distance, rounds=3, p=p)
    return circuit.detector_error_model(decompose_errors=True)


PHENOMENOLOGICAL = {
    "before_round_data_depolarization": 0.1,
    "before_measure_flip_probability": 0.1,
}
MODELS = {
    "repetition": lambda: generated("repetition_code:memory", 11, 11, **PHENOMENOLOGICAL),
    "surface": lambda: own_memory("surface", 5, 0.005),
    "quiet surface": lambda: own_memory("surface", 3, 0.0001),
    "toric": lambda: own_memory("toric", 3, 0.003),
}
# From the usual probabilities, and a uniform draw for each.
RATES = {
    "far apart": lambda usual, draws: np.where(draws < 0.5, 0.001, 0.2),
    "some ruled out": lambda usual, draws: np.where(draws < 0.1, 0, 0.13),
    "most ruled out": lambda usual, draws: np.where(draws < 0.6, 0, 3 * usual),
    "scattered": lambda usual, draws: usual * 50**draws / 12,
    "all raised": lambda usual, draws: 60 * usual,
    "a few raised": lambda usual, draws: np.where(draws < 0.01, 0.2, usual),
}


@pytest.mark.parametrize("name", ["cascade", "neural", "tesseract"])
@pytest.mark.parametrize(
    ("model", "rates"),
    [
        ("repetition", "far apart"),
        ("repetition", "some ruled out"),
        ("surface", "most ruled out"),
        ("surface", "scattered"),
        ("quiet surface", "all raised"),
        ("toric", "scattered"),
        ("toric", "a few raised"),
    ],
)
def test_priors_do_as_well_as_a_decoder_built_on_them(name, model, rates):
    dem, count, rng = MODELS[model](), 2500 if model == "toric" else 1000, np.random.default_rng(0)
    usual = np.array([one.args_copy()[0] for one in errors_of(dem)])
    chances = RATES[rates](usual, rng.random(len(usual)))
    happened = sparse.csr_array(rng.random((count, len(usual))) < chances, dtype=np.uint8)
    shots, flips = np.split(happened @ effects_of(dem) & 1, [dem.num_detectors], axis=1)
    columns = np.flatnonzero(chances != usual)
    entries = np.tile(chances[columns], count), np.tile(columns, count)
    priors = sparse.csr_array((*entries, len(columns) * np.arange(count + 1)), happened.shape)
    decoder = smd.make_decoder(name, dem)
    same = {"checkpoint": decoder.checkpoints} if name == "neural" else {}
    with warnings.catch_warnings(action="ignore"):
        built = failures(
            smd.make_decoder(name, with_chances(dem, chances), **same).decode_batch(shots), flips
        )
    found = failures(decoder.decode_batch(shots, priors=priors), flips)
    assert built > 25 and found <= 1.05 * built + 3


@pytest.mark.parametrize("name", ["cascade", "neural"])
@pytest.mark.parametrize(
    ("pure", "joint", "share"), [(0.1, 25, 1), (1, 150, 0.15)], ids=["Y bias", "erased Y errors"]
)
def test_priors_that_raise_hyperedges_do_as_well_as_a_search(name, pure, joint, share):
    circuit = smd.memory_circuit(distance=5, rounds=3, noise="phenomenological", p=0.01)
    dem, rng = circuit.detector_error_model(decompose_errors=True), np.random.default_rng(0)
    errors = errors_of(dem)
    usual = np.array([one.args_copy()[0] for one in errors])
    is_joint = np.array([len(one.target_groups()) > 1 for one in errors])
    raised = np.where(rng.random(len(usual)) < share, np.minimum(joint * usual, 0.5), usual)
    chances = np.where(is_joint, raised, pure * usual)
    shots, flips, _ = with_chances(dem, chances).compile_sampler(seed=0).sample(3000)
    # Every other shot keeps the model's own priors.
    priors = sparse.csr_array(np.outer(np.arange(2 * len(shots)) % 2, chances))
    decoder = smd.make_decoder(name, dem)
    found = decoder.decode_batch(shots.repeat(2, axis=0), priors=priors)
    searched = smd.make_decoder("tesseract", with_chances(dem, chances)).decode_batch(shots)
    assert failures(found[1::2], flips) <= 1.2 * failures(searched, flips) + 3
    assert np.array_equal(found[::2], decoder.decode_batch(shots))


@pytest.mark.parametrize("count", [2, 4, 6])
def test_the_events_of_an_erased_cluster_add_no_weight_to_a_class(count):
    # D0 to D5 are erased into one node, which lies between two boundaries. A tail makes it large.
    cluster = [f"D{a} D{b}" for a, b in itertools.combinations(range(6), 2)]
    lines = [*cluster, *(f"D{k} D{k + 1}" for k in range(6, 30)), "D0 D6", "D0 L0", "D5"]
    dem = stim.DetectorErrorModel("\n".join(f"error(0.01) {line}" for line in lines))
    priors = np.array([[0.5] * len(cluster) + [0.01] * 25 + [0.02, 0.01]])
    shot = np.arange(31) < count - 1
    chance = smd.make_decoder("neural", dem).predict_proba([shot], priors=priors).item()
    assert chance == pytest.approx(2 / 3, abs=0.1)


def test_a_shot_is_decoded_under_its_own_priors_alone():
    dem = own_memory("surface", 5, 0.004)
    parts = [drawn(dem, 30, count, [0, 0.01, 0.5], count) for count in (0, 5, 100)]
    order = np.random.default_rng(0).permutation(90)
    shots, priors = np.vstack([one[0] for one in parts]), sparse.vstack([one[2] for one in parts])
    decoder = smd.make_decoder("neural", dem)
    chances = decoder.predict_proba(shots, priors=priors)
    assert np.array_equal(chances[:30], decoder.predict_proba(shots[:30]))
    shuffled = smd.make_decoder("neural", dem, threads=2).predict_proba(
        shots[order], priors=priors[order]
    )
    assert shuffled == pytest.approx(chances[order], rel=1e-3)
    with_torch = smd.make_decoder("neural", dem, backend="torch").predict_proba(
        shots, priors=priors
    )
    assert with_torch == pytest.approx(chances, abs=0.01)


def long_chain():
    lines = ["D0 L0", *(f"D{k} D{k + 1}" for k in range(23)), "D23"]
    return stim.DetectorErrorModel("\n".join(f"error(0.45) {line}" for line in lines))


@pytest.mark.parametrize("name", ["cascade", "neural", "tesseract"])
@pytest.mark.parametrize("chance", [0.4, 0.48])
def test_the_gap_of_a_quiet_shot_follows_lowered_and_raised_priors(name, chance):
    decoder, priors = smd.make_decoder(name, long_chain()), np.full((1, 25), chance)
    gaps = decoder.complementary_gaps(np.zeros((1, 24)), priors=priors)
    assert gaps == pytest.approx([25 * np.log(1 / chance - 1)], abs=0.01)


@pytest.mark.parametrize("name", ["cascade", "neural", "tesseract"])
def test_an_error_that_fires_nothing_follows_its_prior(name):
    dem = own_memory("surface", 3, 0.001) + stim.DetectorErrorModel("error(0.02) L0")
    priors = sparse.lil_array((3, dem.num_errors))
    priors[:, -1] = [[0.3], [0.001], [0.8]]
    decoder, shots = smd.make_decoder(name, dem), np.zeros((3, dem.num_detectors))
    chances = decoder.predict_proba(shots, priors=priors)[:, 0]
    assert chances == pytest.approx([0.3, 0.001, 0.8], rel=0.05)


@pytest.mark.parametrize("name", ["cascade", "neural"])
def test_priors_part_the_ends_of_a_coin_toss_of_many_errors(name):
    dem = CHAIN + stim.DetectorErrorModel("error(0.2) D0 D1\n" * 12)
    priors = [[0.01, 0, 0.1] + [0] * 12]
    assert smd.make_decoder(name, dem).decode_batch([[1, 0]], priors=priors).tolist() == [[1]]


def test_priors_reach_the_rolled_loops_of_a_long_model():
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=11, rounds=170, after_clifford_depolarization=0.01
    )
    dem = circuit.detector_error_model()
    shots, flips, priors, _ = drawn(dem, 60, 700, [0, 0.5])
    decoder = smd.make_decoder("neural", dem, threads=2)
    assert decoder._model.general_reader.tables.sources is not None
    assert failures(decoder.decode_batch(shots, priors=priors), flips) <= 2
    assert failures(decoder.decode_batch(shots), flips) > 8


@pytest.mark.parametrize("name", ["cascade", "neural", "tesseract"])
def test_probabilities_and_gaps_follow_the_priors(name):
    decoder, priors = (
        smd.make_decoder(name, CHAIN),
        [[0.1, 0.1, 0.1], [0.001, 0.4, 0.4], [0.999, 0.1, 0.1]],
    )
    chances = decoder.predict_proba([[1, 0]] * 3, priors=priors)[:, 0]
    assert chances[0] > 0.7 and chances[1] < 0.05 and chances[2] > 0.99
    gaps = decoder.complementary_gaps([[1, 0]] * 2, priors=priors[:2])
    assert gaps == pytest.approx([2.2, 6.1], abs=1.5)


@pytest.mark.parametrize("name", ["cascade", "neural", "tesseract"])
def test_an_erased_logical_error_is_a_coin_toss_with_no_defect(name):
    decoder, priors = smd.make_decoder(name, CHAIN), [[0.5] * 3, [0.1] * 3]
    erased, usual = decoder.predict_proba([[0, 0]] * 2, priors=priors)[:, 0]
    assert erased == pytest.approx(0.5, abs=0.1) and usual < 0.02
    gaps = decoder.complementary_gaps([[0, 0]] * 2, priors=priors)
    assert gaps == pytest.approx([0, 6.6], abs=0.5)


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        (sparse.csr_array((2, 4)), r"shape \(2, 3\), but got \(2, 4\)"),
        (np.zeros(3), r"shape \(2, 3\)"),
        (sparse.coo_array(([np.nan], ([1], [2])), (2, 3)), "error 2 in shot 1 is nan"),
        (sparse.csc_matrix([[0, -0.1, 0], [0, 0, 0]]), "error 1 in shot 0 is -0.1"),
        ([[0, 0, 0], [1.5, 0, 0]], "error 0 in shot 1 is 1.5"),
        (
            sparse.coo_array(([0.1, 0.1], ([1, 1], [2, 2])), (2, 3)),
            "Error 2 has 2 priors in shot 1",
        ),
        ([["a"] * 3] * 2, "real numbers"),
    ],
)
def test_bad_priors_are_named(priors, words):
    with pytest.raises(ValueError, match=words):
        smd.make_decoder("tesseract", CHAIN).decode_batch([[1, 0], [0, 0]], priors=priors)


def test_other_decoders_refuse_priors():
    dem = smd.memory_circuit(distance=3, rounds=3, p=0.002).detector_error_model()
    shots, priors = np.zeros((1, dem.num_detectors)), sparse.csr_array((1, dem.num_errors))
    for name, options in (("matching", {}), ("neural", {"checkpoint": "si1000_d3_Z"})):
        with pytest.raises(ValueError, match="takes no priors by shot"):
            smd.make_decoder(name, dem, **options).decode_batch(shots, priors=priors)


@pytest.mark.parametrize("name", ["cascade", "tesseract", "beam"])
def test_a_check_matrix_takes_priors_by_column(name):
    decoder = smd.check_matrix_decoder(name, [[1, 1, 0], [0, 1, 1]], priors=0.1)
    assert decoder.decode_batch([[1, 0]], priors=[[0.01, 0.4, 0.4]]).tolist() == [[0, 1, 1]]


@pytest.mark.parametrize("decompose", [False, True])
@pytest.mark.parametrize(
    "family", [{}, {"erased": 0.3, "heralds": 0.04}, {"p": 1e-9, "heralds": 0.05}]
)
def test_heralds_are_found_and_used(family, decompose):
    circuit = heralded(**family)
    dem = circuit.detector_error_model(decompose_errors=decompose, approximate_disjoint_errors=True)
    unplaced = sum(not place for place in circuit.get_detector_coordinates().values())
    assert 0.95 * unplaced <= DecoderModel(dem).heralds.count <= unplaced
    shots, flips = circuit.compile_detector_sampler(seed=0).sample(1500, separate_observables=True)
    least = failures(smd.make_decoder("tesseract", dem).decode_batch(shots), flips)
    for name in ("cascade", "neural"):
        decoder = smd.make_decoder(name, dem)
        assert "heralds" in decoder.plan
        decoded = decoder.decode_detailed(shots)
        assert failures(decoded.predictions, flips) <= 1.2 * least + 6
        assert decoded.failure_probabilities.sum() == pytest.approx(least, rel=0.5, abs=5)


def test_a_heralded_model_gives_errors_and_takes_priors():
    dem = dem_of(heralded())
    shots, flips, priors, _ = drawn(dem, 600, 12, [0.3])
    decoder = smd.make_decoder("cascade", dem)
    least = failures(smd.make_decoder("tesseract", dem).decode_batch(shots, priors=priors), flips)
    assert failures(decoder.decode_batch(shots, priors=priors), flips) <= 1.25 * least + 6
    explained = decoder.decode_to_errors(shots[:40]) @ effects_of(dem) & 1
    assert (explained == np.hstack([shots[:40], decoder.decode_batch(shots[:40])])).all()


def test_a_network_that_learned_heralds_as_sites_gets_them_in_the_cascade(tmp_path):
    circuit = stim.Circuit("R 0 1 2 3 4")
    for time in range(5):
        before = [f"rec[-{7 - check}]" * (time > 0) for check in (0, 1)]
        circuit += stim.Circuit(f"""
            HERALDED_PAULI_CHANNEL_1(0.02, 0.02, 0, 0) 0 2 4
            DETECTOR(0, 1, {time}) rec[-3]
            DETECTOR(2, 1, {time}) rec[-2]
            DETECTOR(4, 1, {time}) rec[-1]
            X_ERROR(0.01) 0 2 4
            CX 0 1 2 3 2 1 4 3
            MR(0.01) 1 3
            DETECTOR(1, 0, {time}) rec[-2] {before[0]}
            DETECTOR(3, 0, {time}) rec[-1] {before[1]}
        """)
    circuit += stim.Circuit("M 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    assert "heralds" in smd.make_decoder("cascade", dem_for(circuit)).plan
    random_checkpoint(circuit).save(tmp_path / "own")
    decoder = smd.make_decoder("cascade", dem_for(circuit), checkpoint=tmp_path / "own")
    assert decoder.plan.startswith("1. The network on whole shots")


def test_ordinary_circuits_have_no_heralds():
    families = [
        {
            "distance": [2, 3, 5],
            "rounds": [1, 4],
            "p": 0.002,
            "detectors": ["xz", "xyz"],
            "weight": 3,
        },
        {
            "distance": [2, 3, 5],
            "noise": "depolarizing",
            "p": 0.05,
            "code": ["surface", "toric", "unrotated"],
        },
        {
            "distance": [2, 3],
            "noise": "phenomenological",
            "p": 0.02,
            "code": ["surface", "repetition"],
        },
    ]
    for description, circuit in draw_circuits(families, 30, seed=0):
        assert DecoderModel(dem_of(circuit)).heralds is None, description


def test_a_corner_stabilizer_beside_heralds_is_no_herald():
    task = "surface_code:rotated_memory_z"
    plain = stim.Circuit.generated(task, distance=3, rounds=3, after_clifford_depolarization=0.001)
    start = next(at for at, step in enumerate(plain) if step.name == "TICK")
    circuit, data = plain[:start], [1, 3, 5, 8, 10, 12, 15, 17, 19]
    for qubit in data:
        circuit += stim.Circuit(f"HERALDED_ERASE(0.1) {qubit}\nDETECTOR rec[-1]")
    dem = (circuit + plain[start:]).detector_error_model(approximate_disjoint_errors=True)
    assert DecoderModel(dem).heralds.count == len(data)
