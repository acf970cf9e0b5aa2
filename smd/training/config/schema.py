"""Every key of a run: its type, its range and its meaning. configs/ holds the values."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from smd.data.shot_reader import FORMATS
from smd.model.lattice.tables import BOUNDARIES
from smd.networks.kernels.backends import BACKENDS
from smd.networks.mamba.config import PAPER_FEATURES
from smd.training.optimizers import OPTIMIZERS, SCHEDULES


@dataclass(frozen=True)
class Between:
    low: float
    high: float = math.inf


@dataclass(frozen=True)
class OneOf:
    names: tuple[str, ...]


Count = Annotated[int, Between(1)]
Natural = Annotated[int, Between(0)]
Share = Annotated[float, Between(0, 1)]
Amount = Annotated[float, Between(0)]
Feature = Annotated[str, OneOf(PAPER_FEATURES)]
Files = str | list[str] | None
Options = dict[str, Any]
Selection = Literal["loss", "error", "last", None]


@dataclass
class Data:
    batch_size: Annotated[Count, "the most shots in a batch"]
    batch_defects: Annotated[Count | None, "the most defects in a batch, in the mean"]
    batch_nodes: Annotated[Count, "the plausible errors in a batch of model=tanner"]
    part_defects: Annotated[Count | None, "the most defects in one pass; null for what fits"]
    easy_share: Annotated[float, Between(1e-3, 1), "the share of easy shots that is kept"]
    count_draws: Annotated[bool, "weigh a batch by the shots that were drawn for it"]
    masking: Annotated[Share, "the chance that a shot has half of its inputs zeroed"]
    features_off: Annotated[list[Feature], f"of the paper's: {', '.join(PAPER_FEATURES)}"]
    boundaries: Annotated[str, OneOf(BOUNDARIES), "to which a new lattice measures distances"]
    temperature: Annotated[float, Between(1, 100), "divides the log odds of a teacher's labels"]
    prefixes: Annotated[Natural, "the first parts of each shot that a teacher labels too"]
    repeats: Annotated[int, Between(1, 16), "the steps that train on each sampled batch"]
    curriculum: Annotated[list[list[Amount]], "pairs of [first step, most rounds]"]
    loop_repeats: Annotated[Count | None, "a circuit's loops are cut to this many iterations"]
    workers: Annotated[Natural, "processes that make batches"]
    first_workers: Annotated[Natural, "the workers that a resumed run began with; smd sets it"]
    code: Annotated[str, "of generated circuits, as in smd.memory_circuit"]
    noise: Annotated[str, "their noise model"]
    rounds: Annotated[int | list[int] | None, "their rounds; null for the distance"]
    p: Annotated[float | list[float], "their physical error rates"]
    validation_rounds: Annotated[int | None, "the rounds of the validation circuit"]
    validation_p: Annotated[float, "its physical error rate"]
    root: Annotated[Any, "a folder of Sycamore or Willow experiments"]
    patch: Annotated[Any, "one of its patches, or all"]
    fewest_rounds: Annotated[Count, "its shorter experiments are left out"]
    split: Annotated[Any, "which of its shots may train"]
    circuits: Annotated[Count | None, "the circuits that are drawn from a mix; null for no end"]
    validation_circuits: Annotated[Count, "those that are drawn for validation"]
    families: Annotated[list[Any], "the families of the mix"]


@dataclass
class Optimizer:
    """With `_target_`, other keys go to that class."""

    name: Annotated[str, OneOf(OPTIMIZERS), "one of ours"]
    _target_: Annotated[str, "any torch optimizer, in place of that"]
    lr: Annotated[Amount, "the peak learning rate"]
    matrix_lr: Annotated[Amount, "Muon's or SOAP's, for the weight matrices"]
    site_rate: Annotated[Amount, "the share of lr for a device's links; fine-tuning sets it"]
    momentum: Annotated[Share, "Muon's, SOAP's, or that of a _target_ that has one"]
    weight_decay: Annotated[Amount, "of weights with two axes or more"]
    schedule: Annotated[str, OneOf(tuple(SCHEDULES)), "of the learning rate"]
    warmup_steps: Annotated[Natural, "over which the learning rate rises"]
    ema_decay: Annotated[Share | None, "validate and save a moving average of the weights"]
    ema_warmup: Annotated[bool, "cap that decay at (1 + step) / (10 + step)"]
    length_cap: Annotated[Amount | None, "scale the rate with the shots' length, up to this factor"]


@dataclass
class Loss:
    partners: Annotated[Amount, "the first weight of the loss on each defect's matched partner"]
    errors: Annotated[bool, "teach the paper's model the sampled errors at each defect too"]
    posterior: Annotated[Amount, "for model=tanner, the weight of each error's log loss"]
    null_vectors: Annotated[Amount, "that of the true errors against those nearby"]
    escapes: Annotated[Amount, "that of where the true errors leave their class's explanation"]
    classes: Annotated[Amount, "that of the true class among those found"]


@dataclass
class Trainer:
    """Other keys go to lightning.Trainer."""

    max_time: Annotated[Any, "DD:HH:MM:SS, or null"]
    max_steps: Annotated[Natural | None, "training ends at this or at max_time"]
    accelerator: Annotated[str, "auto, cpu or cuda"]
    devices: Annotated[Any, "on each node: a count, a list or auto"]
    num_nodes: Annotated[Count, "machines"]
    precision: Annotated[Any, "32-true or bf16-mixed"]
    gradient_clip_val: Annotated[Amount | None, "the largest norm of a step's gradient"]
    log_every_n_steps: Annotated[Count, "between records of the loss, rate, norm and speed"]


@dataclass
class Teacher:
    decoder: Annotated[str, "the decoder whose answers are the labels"]
    options: Annotated[Options, "its options"]
    soft: Annotated[bool, "learn its probabilities, and not 0 and 1"]
    file: Annotated[Any, "keeps shots with their labels"]


@dataclass
class DeviceNoise:
    leakage: Annotated[Share, "the rate at which a qubit leaks in a round"]
    leakage_lifetime: Annotated[Amount, "the mean rounds until it decays"]
    leakage_transport: Annotated[Share, "the chance that a gate passes leakage on"]
    bursts: Annotated[Share, "the rate of chip-wide bursts in a round"]
    burst_strength: Annotated[Share, "the rate at which a fresh burst depolarizes each qubit"]
    burst_lifetime: Annotated[Amount, "the rounds in which it fades by a factor of e"]
    drift: Annotated[Amount, "the standard deviation of the log of the noise level"]
    drift_lifetime: Annotated[Amount | None, "its correlation time in rounds; null for a shot"]
    fit: Annotated[bool, "with data.root, fit the leakage and drift to the training shots"]


@dataclass
class Specialise:
    general: Annotated[bool, "with circuit= and no init=, start from `general` or `tanner`"]
    lr_scale: Annotated[Amount, "the share of the learning rates in that case"]


@dataclass
class Finetune:
    epochs: Annotated[Natural, "passes over a device's shots"]
    lr_scale: Annotated[Amount, "the share of the learning rates"]
    held_out: Annotated[float, Between(1e-3, 0.9), "the share of shots that picks the weights"]
    patience: Annotated[Count | None, "stop after this many checks with no gain"]
    max_time: Annotated[Any, "DD:HH:MM:SS, or null"]
    sites: Annotated[bool, "give the general network weights for the device's sites"]
    select: Annotated[Selection, "takes the place of validation.select, unless null"]
    ensemble: Annotated[list[list[Count]], "pairs of [step of pretraining, members to fine-tune]"]


@dataclass
class Validation:
    shots: Annotated[Count, "fresh shots that never train"]
    nodes: Annotated[Count, "model=tanner takes fewer of them if they have more plausible errors"]
    checks: Annotated[Count, "how often a run scores them"]
    patience: Annotated[Count | None, "stop after this many checks with no gain"]
    select: Annotated[Selection, "the best weights have the least loss or error, or are the last"]
    keep_all: Annotated[bool, "save step_N.safetensors at each check"]
    served_rounds: Annotated[list[Count], "[fewest, most]: the checkpoint warns outside them"]
    save_seconds: Annotated[Amount, "between saves of the state"]


@dataclass
class Run:
    circuit: Annotated[Files, "circuits or detector error models to train on"]
    shots: Annotated[Files, "a device's detection events for each"]
    flips: Annotated[Files, "their observable flips"]
    measurements: Annotated[Files, "raw measurements, in place of those two"]
    sweep: Annotated[Files, "their sweep bits"]
    shots_format: Annotated[str, OneOf(tuple(FORMATS)), "of files whose ending names none"]
    distance: Annotated[int | None, "of the experiment's code"]
    basis: Annotated[Literal["X", "Z", None], "of its memory"]
    seed: Annotated[Natural, "of the weights and the shots"]
    output: Annotated[Any, "the run's folder"]
    init: Annotated[Any, "a checkpoint to start from"]
    sharp_start: Annotated[bool, "draw the paper's random weights to tell sites and rounds apart"]
    resume: Annotated[bool, "go on from the state in the folder"]
    threads: Annotated[Count | None, "of each process; null for torch's choice"]
    backend: Annotated[str, OneOf(("auto", *BACKENDS)), "the kernels"]
    compile: Annotated[bool | str, "use torch.compile; a name picks its back end"]
    cuda_graphs: Annotated[bool, "on one GPU, record the paper's step and replay it"]
    tf32: Annotated[bool, "let a GPU multiply float32 matrices in TF32"]
    model: Annotated[Options, "sizes and parts; with _target_, the options of that class"]
    data: Data
    optimizer: Optimizer
    loss: Loss
    trainer: Trainer
    teacher: Teacher
    device_noise: DeviceNoise
    specialise: Specialise
    finetune: Finetune
    validation: Validation
    logger: Annotated[Options, "a Lightning logger: its _target_ and options"]
    callbacks: Annotated[Options | None, "Lightning callbacks by name, each likewise"]
    by_distance: Annotated[Options, "values that a recipe looks up by distance"]
    extra: Annotated[Any, "anything of your own; it is stored, and never read"]
