import pytest
import stim

import smd
from smd.cli.main import main

GATE_SETS = [["cx"], ["cz"], ["h"], ["s"], ["cx", "cz", "h", "s"]]


@pytest.mark.parametrize("noise", ["si1000", "uniform", "phenomenological"])
@pytest.mark.parametrize("code", ["color", "unrotated", "toric"])
@pytest.mark.parametrize("gates", GATE_SETS, ids="+".join)
def test_gates_keep_every_detector_and_observable_fixed(gates, code, noise):
    for basis, rounds in (("X", 5), ("Z", 4)):
        options = {"code": code, "distance": 3, "noise": noise, "p": 0.001, "rounds": rounds}
        memory = smd.memory_circuit(**options, basis=basis)
        circuit = smd.memory_circuit(**options, basis=basis, blocks=3, gates=gates, seed=rounds)
        dem = circuit.detector_error_model()  # stim refuses any that is random.
        assert dem.num_detectors == 3 * memory.num_detectors
        assert dem.num_observables == 3 * memory.num_observables
        if len(gates) == 1 and noise == "phenomenological":
            assert gates[0].upper() in {step.name for step in circuit}


def test_cnots_keep_a_surface_codes_distance_and_join_its_blocks():
    circuit = smd.memory_circuit(distance=3, p=0.001, blocks=2, gates=["cx"])
    lightest = circuit.search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=4,
        dont_explore_edges_with_degree_above=6,
        dont_explore_edges_increasing_symptom_degree=True,
    )
    assert len(lightest) == 3
    errors = (one for one in circuit.detector_error_model() if one.type == "error")
    assert any(str(error).endswith("L0 L1") for error in errors)


def test_the_command_writes_the_same_circuit(capsys):
    main(
        [
            "circuit",
            "--code",
            "color",
            "--distance",
            "3",
            "--p",
            "0.001",
            "--blocks",
            "2",
            "--gates",
            "CX",
            "h",
            "--seed",
            "4",
        ]
    )
    options = {"code": "color", "distance": 3, "p": 0.001, "blocks": 2, "gates": ["cx", "h"]}
    assert stim.Circuit(capsys.readouterr().out) == smd.memory_circuit(**options, seed=4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": 2}, "Give gates too"),
        ({"gates": ["cx"]}, "at least 2 blocks"),
        ({"gates": "cx", "blocks": 2}, "list of names"),
        ({"gates": ["t"]}, "Unknown gate 't'"),
        ({"gates": ["h"]}, "no transversal cz, h or s"),
        ({"gates": ["cx"], "blocks": 33}, "limits are 32 blocks"),
        ({"gates": ["h"], "code": "color", "rounds": 2}, "need 3"),
        ({"gates": ["h"], "code": "color", "detectors": "xz"}, "mix the bases"),
        ({"gates": ["h"], "code": "color_midout"}, "Use code color"),
    ],
)
def test_bad_gates_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        smd.memory_circuit(distance=3, p=0.001, **options)
