"""The error models that a run samples its shots from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import stim
from omegaconf import DictConfig, ListConfig

from smd.codes.memory import memory_circuit
from smd.codes.mix import draw_mix, draw_one
from smd.data.archives import plain_suffix
from smd.data.devices import Experiment, find_experiments
from smd.data.limits import check_unrolled_size
from smd.data.model_files import dem_of, read_circuit, read_dem, read_model
from smd.data.recordings import FILE_KEYS, Recording
from smd.engine.views import ModelViews
from smd.fitting.devices import device_model
from smd.fitting.simulated import simulated_model
from smd.fitting.start import starting_model
from smd.graph.loops import with_short_loops
from smd.importing import imported
from smd.networks.custom.module import takes_dem
from smd.noise.sampler import DeviceSampler
from smd.noise.settings import DeviceNoise
from smd.training.config.settings import resolved
from smd.training.data.device_noise import device_noise_of, device_twins, fits_device_noise
from smd.training.data.hard_shots import HardShots
from smd.training.data.own_shots import has_own_shots, recorded_models


class Source(ModelViews):
    _COMPILED = (*ModelViews._COMPILED, "hard_shots")

    def __init__(
        self,
        dem: stim.DetectorErrorModel,
        circuit: stim.Circuit | None = None,
        share: int | None = None,
        planted: bool = False,
    ) -> None:
        super().__init__(dem)
        self.circuit, self._share, self.planted = circuit, share, planted

    @cached_property
    def hard_shots(self) -> HardShots:
        return HardShots(self)

    @property
    def share(self) -> int:
        """How often it is drawn. Unless told, as often as it has rounds."""
        return self._share or self.num_rounds

    @property
    def firing_rate(self) -> float:
        """The mean number of errors that touch a detector."""
        if not self.dem.num_detectors or not self.dem.num_observables:
            raise ValueError("Training needs an error model with detectors and observables.")
        errors = self.instructions.model
        return float((errors.probabilities @ errors.detectors).mean())

    def sample(self, shots: int, seed: int) -> tuple[Any, Any]:
        """Bit-packed detection events and observable flips."""
        if self.circuit is not None:  # Several times faster than sampling its error model.
            sampler = self.circuit.compile_detector_sampler(seed=seed)
            return sampler.sample(shots, separate_observables=True, bit_packed=True)
        return self.dem.compile_sampler(seed=seed).sample(shots, bit_packed=True)[:2]


class DeviceSource(Source):
    """Its shots have leakage, bursts or drift, of which `dem` knows at most the mean."""

    def __init__(
        self,
        dem: stim.DetectorErrorModel,
        make_sampler: Callable[[], DeviceSampler],
        share: int | None = None,
    ) -> None:
        super().__init__(dem, share=share)
        self._make_sampler = make_sampler

    @cached_property
    def _sampler(self) -> DeviceSampler:
        return self._make_sampler()

    def sample(self, shots: int, seed: int) -> tuple[Any, Any]:
        return self._sampler.sample(shots, seed)[:2]


@dataclass(frozen=True)
class Sources:
    """A source that is listed twice is drawn twice as often."""

    description: str
    training: list[Source]
    validation: list[Source]
    experiments: list[Experiment]
    recordings: list[Recording] = field(default_factory=list)  # of each source of `training`
    # Makes any circuit of a mix that has no end, for which `training` only stands.
    endless: Callable[[int], Source] | None = None

    @property
    def all(self) -> list[Source]:
        return list(dict.fromkeys([*self.training, *self.validation]))

    @cached_property
    def has_lattice(self) -> bool:
        try:
            return all(source.survey for source in self.training)
        except ValueError:
            return False

    @property
    def reference(self) -> Source:
        """The longest source at the middle noise, which gives the network its layout."""
        longest = max(source.num_rounds for source in self.training)
        candidates = [source for source in self.training if source.num_rounds == longest]
        return sorted(candidates, key=lambda one: one.survey.firing_rate)[len(candidates) // 2]


def load_sources(config: DictConfig) -> Sources:
    noise = device_noise_of(config)
    if has_own_shots(config):
        sources = _with_own_shots(config)
    elif config.circuit is not None:
        sources = _from_files([str(path) for path in _listed(config.circuit)], config)
    elif "families" in config.data:
        sources = _mixed(config)
    elif "root" in config.data:
        sources = _from_device(config)
    else:
        sources = _generated(config)
    for source in (*sources.training, *sources.validation):
        check_unrolled_size(source.dem)
    if noise and not sources.experiments:
        return _with_device_noise(sources, noise, config)
    return sources


def own_models(config: DictConfig) -> Iterator[stim.DetectorErrorModel]:
    """Enough of a run's models to tell whether its code can be matched."""
    if config.circuit is not None:
        yield from (noisy_dem(read_model(str(path))) for path in _listed(config.circuit))
    elif config.data.get("code", "surface") != "surface":
        data = config.data
        yield dem_of(_generated_circuit(config, data.validation_rounds, data.validation_p))


def noisy_dem(model: stim.Circuit | stim.DetectorErrorModel) -> stim.DetectorErrorModel:
    """A noiseless circuit, which may come with real shots, gets a fault at each operation."""
    if isinstance(model, stim.DetectorErrorModel):
        return model
    dem = dem_of(model)
    return starting_model(model) if dem.num_detectors and not dem.num_errors else dem


def _with_device_noise(sources: Sources, noise: DeviceNoise, config: DictConfig) -> Sources:
    if fits_device_noise(config):
        raise ValueError("device_noise.fit needs a device's experiments. Give them as data.root.")
    if sources.endless:
        raise ValueError("device_noise needs a mix that has an end. Set data.circuits=300.")
    if sources.recordings or any(one.circuit is None for one in sources.validation):
        raise ValueError(
            "device_noise acts on the qubits of circuits that are sampled. Give circuit= a .stim "
            "file and no shots. To fine-tune on shots afterwards, start from the result with init=."
        )
    # Circuits from files train whole: only their models can be shortened.
    training = sources.training if config.circuit is None else sources.validation
    is_mix = config.circuit is None and "families" in config.data
    made = {}
    for source in dict.fromkeys([*training, *sources.validation]):
        assert source.circuit is not None
        make = partial(DeviceSampler, source.circuit, noise)
        # A mix has too many circuits to fit a model to each.
        dem = source.dem if is_mix else simulated_model(make())
        made[source] = DeviceSource(dem, make, source.share)
    return replace(
        sources,
        description=f"{sources.description} with {noise}",
        training=[made[source] for source in training],
        validation=[made[source] for source in sources.validation],
    )


def _listed(value: Any) -> list[Any]:
    values = list(value) if isinstance(value, ListConfig) else [value]
    if not values:
        raise ValueError("A list of circuits, rounds or error rates is empty. Give at least one.")
    return values


def _from_files(paths: list[str], config: DictConfig) -> Sources:
    whole = []
    for path in paths:
        circuit = None if plain_suffix(path) == ".dem" else read_circuit(path)
        whole.append(Source(read_dem(path) if circuit is None else dem_of(circuit), circuit))
    training, data, own = whole, config.data, config.model.get("_target_")
    # A class that takes the model may have a weight for each of its detectors.
    if data.loop_repeats is not None and not (own and takes_dem(imported(own))):
        # The network learns faster from short shots, and carries over to long ones.
        shortened = [with_short_loops(source.dem, data.loop_repeats) for source in whole]
        training = [
            source if dem.num_errors == source.dem.num_errors else Source(dem)
            for source, dem in zip(whole, shortened, strict=True)
        ]
    return Sources(", ".join(Path(path).name for path in paths), training, whole, [])


def _with_own_shots(config: DictConfig) -> Sources:
    def paths(key: str) -> list[str] | None:
        return None if config[key] is None else [str(path) for path in _listed(config[key])]

    if (models := paths("circuit")) is None:
        raise ValueError("Shots need their circuit or error model. Add circuit=FILE.")
    found = recorded_models(config, models, {key: paths(key) for key in FILE_KEYS})
    sources, recordings = [Source(dem) for dem, _ in found], [one for _, one in found]
    description = "shots of " + ", ".join(Path(path).name for path in models)
    return Sources(description, sources, sources, [], recordings)


def _from_device(config: DictConfig) -> Sources:
    data = config.data
    if data.root is None:
        raise ValueError("Give the folder of the device data: data.root=PATH.")
    pooled = data.patch == "all"
    patch = None if pooled else data.patch
    found = find_experiments(
        str(data.root), distance=config.distance, basis=config.basis, patch=patch
    )
    if not (found := [one for one in found if one.rounds >= data.fewest_rounds]):
        raise ValueError(
            f"No experiment has {data.fewest_rounds} rounds. Lower data.fewest_rounds."
        )
    patches = ", ".join(sorted({experiment.patch for experiment in found}))
    if not pooled and patches != found[0].patch:
        raise ValueError(f"Choose one patch with data.patch=...: {patches}. Or pool them with all.")
    training = [Source(device_model(one, (data.split,))) for one in found]
    if device_noise_of(config):
        twins = zip(training, device_twins(config, found), strict=True)
        training = [DeviceSource(source.dem, make_twin) for source, make_twin in twins]
    first = found[0]
    distances = ", ".join(map(str, sorted({one.distance for one in found})))
    bases = ", ".join(sorted({one.basis for one in found}))
    description = f"{first.device} d={distances} {bases} patch {patches}"
    return Sources(description, training, [training[len(training) // 2]], found)


def _mixed(config: DictConfig) -> Sources:
    def drawn(count: int, seed: int) -> list[Source]:
        return [
            Source(dem_of(one.circuit), one.circuit, share=1, planted=one.planted and seed > 0)
            for one in draw_mix(families, count, seed)
        ]

    count, families = config.data.get("circuits"), resolved(config.data)["families"]
    # Seed 0 draws the validation circuits of every run, so that runs compare.
    validation = drawn(config.data.validation_circuits, 0)
    if count is None:
        endless = partial(_of_endless_mix, families, 1 + config.seed)
        return Sources("an endless mix of circuits", validation, validation, [], endless=endless)
    return Sources(f"a mix of {count} circuits", drawn(count, 1 + config.seed), validation, [])


def _of_endless_mix(families: list[Any], seed: int, index: int) -> Source:
    circuit = draw_one(families, seed, index).circuit
    return Source(dem_of(circuit), circuit)


def _generated_circuit(config: DictConfig, rounds: int, p: float) -> stim.Circuit:
    code, noise = config.data.code, config.data.noise
    return memory_circuit(
        code=code, distance=config.distance, rounds=rounds, noise=noise, p=p, basis=config.basis
    )


def _generated(config: DictConfig) -> Sources:
    data, made = config.data, dict[tuple[int, float], Source]()

    def source(rounds: int, p: float) -> Source:
        if (rounds, p) not in made:
            circuit = _generated_circuit(config, rounds, p)
            made[rounds, p] = Source(dem_of(circuit), circuit)
        return made[rounds, p]

    rates = _listed(data.p)
    training = [source(rounds, p) for rounds in _listed(data.rounds) for p in rates]
    description = f"{data.code} d={config.distance} {data.noise} p={min(rates)} to {max(rates)}"
    return Sources(description, training, [source(data.validation_rounds, data.validation_p)], [])
