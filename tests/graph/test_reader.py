"""The compiled reader against stim, and against text that stim would never print."""

import os
import random
import time

import numpy as np
import pytest
import stim
from model_texts import random_text
from small_models import effect_of, merged_errors

import smd
from smd.data.limits import MAX_ERROR_WIDTH, MAX_NESTING
from smd.data.model_files import dem_of, read_circuit, read_dem
from smd.graph.coordinates import detector_coordinates
from smd.graph.error_model import ErrorModel
from smd.graph.loops import Fold, shortened
from smd.graph.reader import read
from smd.graph.split import UnmatchableError, split_model

FUZZ_CASES = int(os.environ.get("SMD_FUZZ_CASES", 1000))


def masks(matrix):
    return [sum(1 << int(column) for column in row) for row in matrix.tolil().rows]


@pytest.fixture(scope="module")
def models():
    return [stim.DetectorErrorModel(random_text(seed)) for seed in range(200)]


def test_errors_equal_stims(models):
    for dem in models:
        ours = ErrorModel.from_dem(dem)
        assert ours.num_detectors == dem.num_detectors
        assert ours.num_observables == dem.num_observables
        wanted = {key: chance for key, chance in merged_errors(dem).items() if chance and any(key)}
        assert list(zip(masks(ours.detectors), masks(ours.observables), strict=True)) == [*wanted]
        np.testing.assert_allclose(ours.probabilities, list(wanted.values()), rtol=1e-12)


def test_coordinates_equal_stims(models):
    compared = 0
    for dem in models:
        declared = {}
        for item in dem.flattened():
            if item.type == "detector":
                declared.setdefault(item.targets_copy()[0].val, []).append(item.args_copy())
        ours = detector_coordinates(dem)
        for detector in range(dem.num_detectors):
            given, *again = declared.get(detector, [[]])
            if again:
                continue
            wanted = [np.nan] * 3
            if len(given) >= 2:
                columns = {2: [0, -1, 1], 6: [3, 4, 2]}.get(len(given), [0, 1, 2])
                wanted, compared = [[*given, 0][column] for column in columns], compared + 1
            np.testing.assert_array_equal(ours[detector], wanted)
    assert compared > 200


def test_the_edges_of_each_error_add_up_to_it(models):
    taken = 0
    for dem in models:
        try:
            split = split_model(dem)
        except UnmatchableError:
            continue
        taken += 1
        errors = [item for item in dem.flattened() if item.type == "error"]
        assert split.probabilities.tolist() == [error.args_copy()[0] for error in errors]
        first, second = split.edge_ends.T
        assert ((second == -1) | ((first >= 0) & (first < second))).all()
        fired = [sum(1 << end for end in ends if end >= 0) for ends in split.edge_ends.tolist()]
        edges = list(zip(fired, masks(split.edge_observables), strict=True))
        assert len(set(edges)) == len(edges)
        for error, row in zip(errors, split.error_edges.tolil().rows, strict=True):
            total = 0, 0
            for edge in row:
                total = total[0] ^ edges[edge][0], total[1] ^ edges[edge][1]
            assert total == effect_of(error) or (not row and error.args_copy() == [0])
    assert 100 < taken < len(models)


def test_damaged_text_is_read_or_refused():
    words = ["", *"^{}()[],DL-\n\0 é", "repeat 0 {\n", "}\n", "nan", "1e999", "9" * 9, "9" * 30]
    outcomes = set()
    for seed in range(FUZZ_CASES):
        rng, text = random.Random(seed), random_text(seed)
        for _ in range(rng.randrange(3)):
            place = rng.randint(0, len(text))
            text = text[:place] + rng.choice(words) + text[place + rng.choice([0, 0, 1, 9]) :]
        try:
            program = read(text)
        except ValueError as error:
            assert "\n" not in str(error)
            outcomes.add("refused")
            continue
        if max(program.num_detectors, program.num_instructions) < 100_000:
            program.coordinates()
            errors = program.whole_errors()
            errors.detectors.check_format()
            errors.observables.check_format()
            split = program.split(keep_given=seed % 2, merge=seed % 3, max_misread=1)
            split.error_edges.check_format()
            assert (split.edge_ends < program.num_detectors).all()
            outcomes.add("unmatchable" if split.unsplit else "split")
    assert outcomes == {"refused", "unmatchable", "split"}


def test_coordinates_do_not_unroll_errors():
    errors = "repeat 1000000000000 {\nerror(0.1) D0\nshift_detectors(0, 1) 0\n}"
    dem = stim.DetectorErrorModel(f"{errors}\ndetector(3, 1) D0")
    assert detector_coordinates(dem).tolist() == [[3, 0, 1e12 + 1]]


def test_shortened_cuts_only_long_loops_that_move_on():
    def model(first, second):
        return stim.DetectorErrorModel(f"""
            shift_detectors 5
            repeat {first} {{\nerror(0.1) D0 D2\nrepeat 2 {{\nshift_detectors 1\n}}\n}}
            repeat 50 {{\nerror(0.1) D0\n}}
            repeat 2 {{\nshift_detectors 1\n}}
            repeat {second} {{\nerror(0.1) D0 D1\nshift_detectors 3\n}}
            error(0.1) D0
        """)

    assert shortened(model(100, 10), 4) == (model(4, 4), [Fold(5, 2, 4, 96), Fold(15, 3, 4, 6)])
    assert shortened(model(3, 4), 4) == (model(3, 4), [])


def nested(opening, body, depth):
    return f"{opening} 1 {{\n" * depth + body + "\n}" * depth


def wide(count):
    return "error(0.1) " + " ".join(f"D{index}" for index in range(count))


@pytest.mark.parametrize(
    ("reader", "make", "cause"),
    [
        (read_dem, lambda: nested("repeat", "error(0.1) D0", 100_000), "nest more than"),
        (read_circuit, lambda: nested("REPEAT", "M 0", 100_000), "nest more than"),
        (read_dem, lambda: "repeat 1 { # }\n" * 100_000, "nest more than"),
        (read_dem, lambda: "repeat[#}] 1 {\n" * 100_000, "nest more than"),
        (read_dem, lambda: wide(300_000), "300,000 detectors or more; the limit"),
    ],
)
def test_files_past_the_limits_are_refused_at_once(tmp_path, reader, make, cause):
    (tmp_path / "model").write_text(make())
    start = time.process_time()
    with pytest.raises(ValueError, match=cause) as caught:
        reader(tmp_path / "model")
    assert time.process_time() - start < 1
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("name", ["neural", "cascade", "matching", "tesseract", "beam"])
def test_models_past_the_limits_are_refused(name):
    for text in nested("repeat", "error(0.1) D0 L0", 500), wide(5000) + " L0":
        with pytest.raises(ValueError, match="the limit"):
            smd.make_decoder(name, stim.DetectorErrorModel(text))


def test_circuits_past_the_limits_are_refused():
    one_wide_error = "X_ERROR(0.1) 0\nM 0\n" + "DETECTOR rec[-1]\n" * (MAX_ERROR_WIDTH + 1)
    for text in nested("REPEAT", "M 0", 500), one_wide_error:
        with pytest.raises(ValueError, match="the limit"):
            dem_of(stim.Circuit(text))


def test_the_limits_themselves_are_allowed(tmp_path):
    text = nested("repeat", wide(MAX_ERROR_WIDTH), MAX_NESTING) + "\n# " + "{" * 99
    (tmp_path / "model").write_text(text)
    assert ErrorModel.from_dem(read_dem(tmp_path / "model")).detectors.nnz == MAX_ERROR_WIDTH
