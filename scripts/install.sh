#!/usr/bin/env bash
# Installs smd from this clone into a virtual environment, which is created if need be.
set -euo pipefail

TORCH=torch==2.13.0
MAMBA_REFERENCE=mamba-ssm==2.3.2.post1

editable=()
if [[ ${1:-} == --editable ]]; then
  editable=(--editable)
  shift
fi
if [[ $# -lt 1 || $# -gt 2 || $1 == -* || ${2:-} == -* ]]; then
  echo "usage: [PYTHON=python3] $0 [--editable] FOLDER [EXTRAS, such as cuda,wandb]" >&2
  exit 2
fi
venv=$1
extras=${2:-}
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
python=$venv/bin/python

[[ -x $python ]] || "${PYTHON:-python3}" -m venv "$venv"
install() { "$python" -m pip install --disable-pip-version-check "$@"; }

# torch goes first, so that a build chosen for this machine stays, and decides Triton's version.
"$python" -c 'import importlib.util as u, sys; sys.exit(not u.find_spec("torch"))' || install "$TORCH"
install ${editable[@]+"${editable[@]}"} "$root${extras:+[$extras]}"

# The tests compare with mamba-ssm's reference functions, which need no CUDA. This copy cannot
# run its kernels, so it stays off the import path and out of pip's cache.
if [[ ,$extras, == *,dev,* && ! -d $venv/mamba-reference/mamba_ssm ]]; then
  MAMBA_FORCE_BUILD=TRUE MAMBA_SKIP_CUDA_BUILD=TRUE install \
    --no-deps --no-build-isolation --no-cache-dir --target "$venv/mamba-reference" "$MAMBA_REFERENCE"
fi
