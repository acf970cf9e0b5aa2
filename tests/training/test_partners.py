"""The second loss, on each defect's matched partner."""

import numpy as np
import pytest
import stim
import torch
from training_runs import quick_run

from smd.data.bits import pack
from smd.model.checkpoint import Checkpoint
from smd.training.partners import BOUNDARY, LATER, PartnerLabels
from smd.training.run.state import read_state


def test_each_defect_names_its_partner():
    # A repetition code with 3 sites and 3 time slices.
    edges = [f"D{at} D{at + 1}" for at in range(9) if at % 3 < 2]
    edges += [f"D{at} D{at + 3}" for at in range(6)]
    edges += [f"D{at} L0" for at in (0, 3, 6)] + [f"D{at}" for at in (2, 5, 8)]
    dem = stim.DetectorErrorModel("\n".join(f"error(0.01) {edge}" for edge in edges))
    shots = np.zeros((4, 9), np.uint8)
    for shot, fired in zip(shots, ([1, 7], [], [0, 8], [4, 5]), strict=True):
        shot[fired] = 1
    labels = PartnerLabels(dem, np.arange(9), 3)(pack(shots))
    two_slices_back, same_slice = 2 + 2 * 3 + 1, 2 + 1  # each at site 1
    assert labels.tolist() == [LATER, two_slices_back, BOUNDARY, BOUNDARY, LATER, same_slice]


@pytest.mark.filterwarnings("ignore:The re(sult fails|adout is not)")
def test_the_head_trains_the_network_and_is_left_out_of_the_checkpoint(tmp_path):
    first = quick_run(tmp_path / "first", "model=paper_small", "model.readout=mlp")
    for weight in 0, 1:
        settings = (
            "budget=small",
            f"init={first}",
            f"loss.partners={weight}",
            "data.part_defects=40",
        )
        quick_run(tmp_path / str(weight), *settings)
    plain, both = (read_state(tmp_path / name / "state.ckpt")["state_dict"] for name in "01")
    assert set(both) - set(plain) == {"loss.head.classes.weight", "loss.head.classes.bias"}
    assert (both["network.layers.0.gate_in"] != plain["network.layers.0.gate_in"]).any()
    stored = Checkpoint.load(tmp_path / "1/best.safetensors").weights
    assert {f"network.{name}" for name in stored} == set(plain)


@pytest.mark.filterwarnings("ignore:The result fails")
def test_a_run_of_state_format_1_goes_on_with_its_head(tmp_path):
    settings, path = ("model=paper_small", "loss.partners=1"), tmp_path / "state.ckpt"
    quick_run(tmp_path, *settings)
    state = read_state(path)
    weights = {name.removeprefix("loss."): one for name, one in state["state_dict"].items()}
    torch.save(state | {"smd_format": 1, "state_dict": weights}, path)
    torch.testing.assert_close(read_state(path)["state_dict"], state["state_dict"])
    quick_run(tmp_path, *settings, "resume=true", "trainer.max_steps=7")
    assert read_state(path)["global_step"] == 7
