"""`smd.train`. It imports torch only when called, so that `import smd` needs no extra."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from numpy.typing import ArrayLike

from smd.data.files import StrPath
from smd.data.recordings import FILE_KEYS
from smd.extras import require
from smd.training.config.overrides import key_of, literal, quoted
from smd.training.data.model_copies import Model, model_copies

_FILE_KEYS = ("circuit", *FILE_KEYS)
Arrays = ArrayLike | Sequence[ArrayLike] | None


def train(
    model: Model | Sequence[Model],
    *,
    shots: Arrays = None,
    flips: Arrays = None,
    measurements: Arrays = None,
    sweep_bits: Arrays = None,
    output: StrPath | None = None,
    overrides: Sequence[str] = (),
) -> Path:
    """Train a network as `smd train` does. It needs the "train" extra.

    Args:
        model: A circuit or an error model, or a list of them. A noiseless circuit needs shots.
        shots: A device's (shots, detectors) detection events to fine-tune on, in place of sampled
            ones. With a list of models, this and the next three are lists too.
        flips: Their (shots, observables) observable flips.
        measurements: A circuit's (shots, measurements) raw readings, in place of those two.
        sweep_bits: (shots, sweep bits), with the measurements of a circuit that has any.
        output: A new folder for the run, which keeps a copy of all that. Default: runs/<time>.
        overrides: Settings as on the command line, such as "trainer.max_time=00:00:01:00" or
            "resume=true". `smd train --keys` lists them.

    Returns:
        The path of the best checkpoint, for `make_decoder("neural", dem, checkpoint=path)`.

    Examples:
        >>> import smd, tempfile
        >>> circuit = smd.memory_circuit(distance=3, rounds=2, p=0.003)
        >>> short = ["trainer.max_steps=1", "validation.shots=100"]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     print(smd.train(circuit, output=folder, overrides=short).name)
        best.safetensors
    """
    files = model_copies(
        model, shots=shots, flips=flips, measurements=measurements, sweep=sweep_bits
    )
    words = _checked(overrides)
    for module in ("torch", "lightning", "hydra"):
        require(module, extra="train")
    from omegaconf.errors import OmegaConfBaseException

    from smd.training.config.compose import compose_config
    from smd.training.config.settings import resolved
    from smd.training.data.sources import noisy_dem
    from smd.training.run import run_folder
    from smd.training.run.launch import launch
    from smd.training.run.resuming import effective_config
    from smd.training.run.supervisor import BEST_FILE

    models = model if isinstance(model, list | tuple) else [model]
    config = compose_config([quoted(word, sweeping=False) for word in words])
    if output is None and config.resume:
        raise ValueError("resume=true needs the folder of the run. Give it as output=.")
    folder = Path(str(config.output) if output is None else output)
    config.output = literal(os.fspath(folder))
    for key, copies in files.items():
        config[key] = [f"${{output}}/{name}" for name, _ in copies]
    try:
        wanted = [resolved(config).get(key) for key in _FILE_KEYS]
        config = effective_config(config, list(map(key_of, words)), lambda: map(noisy_dem, models))
        if [resolved(config).get(key) for key in _FILE_KEYS] != wanted:
            raise ValueError(
                f"The run in {folder} was not started by smd.train with this model and these "
                "shots. Resume it with the command smd train, or start a new run with init= its "
                "best.safetensors."
            )
        contents = dict(copy for copies in files.values() for copy in copies)
        with run_folder.holding(config, contents), _callers_torch():
            launch(config, time_stamped=output is None)
    except OmegaConfBaseException as error:
        raise ValueError(f"{error} Run smd train --keys for a list.") from error
    return folder / BEST_FILE


def _checked(overrides: Sequence[str]) -> list[str]:
    words = list(overrides) if isinstance(overrides, list | tuple) else None
    if words is None or not all(isinstance(word, str) for word in words):
        raise TypeError(f'overrides must be a list such as ["seed=1"], not {overrides!r:.60}.')
    if taken := {*_FILE_KEYS, "output"} & set(map(key_of, words)):
        raise ValueError(f"Give the {min(taken)} as an argument of smd.train, not as an override.")
    return words


@contextmanager
def _callers_torch() -> Iterator[None]:
    """Training sets torch's threads, seed, TF32 and handling of denormals for the whole process."""
    import torch

    threads, flushes = torch.get_num_threads(), bool(torch.tensor(1e-30) * 1e-10 == 0)
    tf32 = torch.backends.cuda.matmul.allow_tf32
    try:
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(threads)
        torch.set_flush_denormal(flushes)
        if torch.backends.cuda.matmul.allow_tf32 != tf32:
            torch.backends.cuda.matmul.allow_tf32 = tf32
