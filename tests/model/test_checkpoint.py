from dataclasses import replace

import numpy as np
import pytest
import safetensors.numpy
from networks import dem_for, memory, random_checkpoint

import smd
from smd.model import checkpoint as checkpoint_format
from smd.model.checkpoint import Checkpoint


@pytest.fixture(scope="module")
def checkpoint():
    return random_checkpoint(memory())


def test_a_checkpoint_comes_back_whole(checkpoint, tmp_path):
    checkpoint.save(tmp_path / "c")
    loaded = Checkpoint.load(tmp_path / "c")
    assert (loaded.architecture, loaded.provenance) == (
        checkpoint.architecture,
        checkpoint.provenance,
    )
    assert loaded.lattice.layout.shapes == checkpoint.lattice.layout.shapes
    np.testing.assert_equal(loaded.weights, checkpoint.weights)
    np.testing.assert_equal(loaded.lattice.tables.arrays(), checkpoint.lattice.tables.arrays())


def test_weights_in_half_precision_come_back_rounded_and_in_float32(checkpoint, tmp_path):
    checkpoint.save(tmp_path / "c", half=True)
    stored, loaded = safetensors.numpy.load_file(tmp_path / "c"), Checkpoint.load(tmp_path / "c")
    for name, weight in checkpoint.weights.items():
        assert (stored[name].dtype, loaded.weights[name].dtype) == (np.float16, np.float32)
        np.testing.assert_allclose(loaded.weights[name], weight, rtol=5e-4, atol=1e-7)
    np.testing.assert_equal(loaded.lattice.tables.arrays(), checkpoint.lattice.tables.arrays())
    with pytest.raises(ValueError, match="not finite"):
        replace(checkpoint, weights={"w": np.array([1e5])}).save(tmp_path / "c", half=True)


def test_any_damage_is_noticed(checkpoint, tmp_path):
    checkpoint.save(tmp_path / "c")
    good = (tmp_path / "c").read_bytes()
    rng = np.random.default_rng(0)
    damaged = [b"", good[:100], good[:-1], safetensors.numpy.save({"x": np.zeros(3)})]
    for at in [*rng.integers(len(good), size=20), *rng.integers(4000, size=20)]:
        damaged.append(good[:at] + bytes([good[at] ^ 0x40]) + good[at + 1 :])
    for content in damaged:
        (tmp_path / "c").write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            Checkpoint.load(tmp_path / "c")


def test_a_newer_format_asks_for_an_upgrade(checkpoint, tmp_path, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(checkpoint_format, "FORMAT_VERSION", 99)
        checkpoint.save(tmp_path / "c")
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        Checkpoint.load(tmp_path / "c")


def test_tables_that_point_out_of_bounds_are_refused(checkpoint, tmp_path):
    lattice = checkpoint.lattice
    tables = replace(lattice.tables, link_kinds=lattice.tables.link_kinds + 10**6)
    replace(checkpoint, lattice=replace(lattice, tables=tables)).save(tmp_path / "c")
    with pytest.raises(ValueError, match="damaged"):
        Checkpoint.load(tmp_path / "c")


@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_weights_of_another_shape_are_refused(checkpoint, tmp_path, backend):
    weights = {**checkpoint.weights, "readout.ends": np.zeros((2, 2), np.float32)}
    replace(checkpoint, weights=weights).save(tmp_path / "c")
    with pytest.raises(ValueError, match="match its architecture"):
        smd.make_decoder("neural", dem_for(memory()), checkpoint=tmp_path / "c", backend=backend)


def test_weights_that_are_not_finite_replace_nothing(checkpoint, tmp_path):
    (tmp_path / "c").write_text("good")
    with pytest.raises(ValueError, match="not finite"):
        replace(checkpoint, weights={"w": np.array([np.nan])}).save(tmp_path / "c")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["good"]
