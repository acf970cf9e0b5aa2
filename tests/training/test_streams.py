import itertools
import sqlite3
from collections import Counter

import numpy as np
import pytest
import torch
from networks import dem_for, memory, random_checkpoint
from torch.utils.data import DataLoader

import smd
from smd.training.config.compose import compose_config
from smd.training.courses.losses import masked
from smd.training.data.batches import reader_for
from smd.training.data.feed import loader
from smd.training.data.sources import Source
from smd.training.data.streams import FreshShots, draw
from smd.training.data.teacher import LabelFile, Teacher

NETWORK = random_checkpoint(memory())
SOURCES = [Source(dem_for(circuit), circuit) for circuit in (memory(rounds=3), memory(rounds=9))]


def stream(*overrides, seed=0, rank=0, first_step=0, teacher=None):
    data = compose_config(["data.batch_size=8", *overrides]).data
    shots = FreshShots(NETWORK, data, seed, SOURCES, teacher)
    shots.rank, shots.first_step = rank, first_step
    return shots


def names(batches, count):
    return [batch.defects.positions.numpy().tobytes() for batch in itertools.islice(batches, count)]


def test_a_stream_repeats_by_seed_and_differs_by_seed_and_rank():
    first = names(stream(), 150)
    assert first == names(stream(), 150)
    assert len({*first, *names(stream(seed=1), 150), *names(stream(rank=1), 150)}) == 450


@pytest.mark.parametrize("workers", [0, 2])
def test_a_stream_goes_on_from_any_step(workers):
    def loaded(first_step):
        return DataLoader(stream(first_step=first_step), batch_size=None, num_workers=workers)

    whole = names(loaded(0), 140)
    assert len(set(whole)) == 140
    assert names(loaded(71), 69) == whole[71:]


def test_the_curriculum_holds_long_shots_back():
    batches = list(itertools.islice(stream("data.curriculum=[[0,3],[64,9]]"), 192))
    assert {batch.detectors for batch in batches[:64]} == {24}
    assert 72 in {batch.detectors for batch in batches[64:]}


def test_a_batch_is_capped_by_its_defects():
    batches = itertools.islice(stream("data.batch_size=10000", "data.batch_defects=500"), 64)
    assert np.mean([batch.defects.num_defects for batch in batches]) == pytest.approx(500, rel=0.15)


def test_thinning_keeps_sums_unbiased():
    rng = np.random.default_rng(0)
    shots = draw(SOURCES[0], 100_000, rng)
    hard = shots.thinned(reader_for(SOURCES[0], NETWORK), 0.1, rng)
    assert len(hard) < 0.5 * len(shots)
    assert hard.weights.sum() == pytest.approx(len(shots), rel=0.03)
    assert hard.weights @ hard.targets[:, 0] == pytest.approx(shots.targets.sum(), rel=0.04)


def test_masking_zeroes_half_the_features_of_most_shots():
    defects = next(iter(stream("data.batch_size=2000", "data.batch_defects=null"))).defects
    torch.manual_seed(0)
    kept = masked(defects, 0.8).features.count_nonzero() / defects.features.count_nonzero()
    assert float(kept) == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("soft", [False, True])
def test_a_teachers_labels_are_its_answers(soft):
    teacher = Teacher(decoder="tesseract", options={}, soft=soft, file=None)
    source, shots = stream().block((0, 0, 0, 0), 0)[0]
    found = next(iter(stream(teacher=teacher))).targets
    decoder = smd.make_decoder("tesseract", source.dem)
    label = decoder.predict_proba if soft else decoder.decode_batch
    np.testing.assert_allclose(found, label(shots.events, bit_packed_shots=True), atol=1e-6)


def test_repeated_batches_are_labelled_once_and_resume(monkeypatch):
    calls, labels = [], Teacher.labels
    monkeypatch.setattr(Teacher, "labels", lambda *given: calls.append(1) or labels(*given))

    def loaded(first_step, count):
        teacher = Teacher(decoder="matching", options={}, soft=False, file=None)
        shots = stream("data.repeats=3", teacher=teacher, first_step=first_step)
        parcels = loader(shots, part_defects=None, batch_bytes=1, pinned=False)
        return names((parcel.parts()[0] for parcel in parcels), count)

    whole = loaded(0, 2 * 192)
    assert set(Counter(whole).values()) == {3} and len(calls) == 128
    assert loaded(150, 60) == whole[150:210]


def test_a_label_file_is_read_again_and_extended(tmp_path, monkeypatch):
    def labelled(count):
        teacher = Teacher(decoder="matching", options={}, soft=False, file=tmp_path / "labels")
        return names(stream(teacher=teacher), count)

    first = labelled(64)
    with monkeypatch.context() as cached_only:
        cached_only.delattr(Teacher, "labelled")
        assert labelled(64) == first
    assert labelled(128)[:64] == first


def test_other_files_are_not_taken_for_label_files(tmp_path):
    (tmp_path / "text").write_text("my notes, which must survive this")
    with pytest.raises(ValueError, match="as a label file"):
        LabelFile(str(tmp_path / "text"))
    assert (tmp_path / "text").read_text().startswith("my notes")
    LabelFile(str(tmp_path / "newer"))
    sqlite3.connect(tmp_path / "newer").execute("PRAGMA user_version = 9").connection.close()
    with pytest.raises(ValueError, match="Upgrade"):
        LabelFile(str(tmp_path / "newer"))


def test_a_stage_on_a_device_takes_the_next_length_that_its_data_has():
    stages = "data.curriculum=[[0,5]]"
    assert stream(stages).allowed(0) == SOURCES[:1]
    assert stream("experiment=sycamore", stages).allowed(0) == SOURCES
