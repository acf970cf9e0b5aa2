"""How the weights of the paper's layers, and of our additions to them, should be trained."""

from torch import Tensor

from smd.networks.base import Role, plain_role

_MATRICES = ("pair_value", "gate_in", "gate_out", "ends")
_PRIOR_CORRECTIONS = ("link_bias", "undetected")
_PRIOR_PACE = 0.1  # The priors start out nearly right, and a rare link's slope is mostly noise.


def mixer_role(name: str, weight: Tensor) -> Role:
    if name.endswith("A_log"):
        return Role(decays=False, has_bases=False)
    role = plain_role(name, weight)
    return role._replace(
        is_matrix=role.is_matrix or (name.endswith(_MATRICES) and weight.ndim == 2),
        # Narrow as they are, these must draw sharp functions of smooth features.
        has_bases=role.has_bases or ("embedder." in name and weight.ndim == 2),
        pace=_PRIOR_PACE if name.endswith(_PRIOR_CORRECTIONS) else 1.0,
    )
