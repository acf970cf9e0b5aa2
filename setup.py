"""Builds the C++ extensions and installs configs/ and checkpoints/ inside the package."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

SHARED_HEADERS = Path("smd/kernels/native")
DATA_PACKAGES = {"smd.configs": "configs", "smd.checkpoints": "checkpoints"}


def extension(source: Path) -> Extension:
    headers = {*source.parent.rglob("*.h"), *SHARED_HEADERS.glob("*.h")}
    if source.parent.name == "engine":
        headers.update(Path("smd/matching").rglob("*.h"), Path("smd/graph").rglob("walks/*.h"))
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        language="c++",
        include_dirs=[str(source.parent), str(SHARED_HEADERS)],
        depends=sorted(map(str, headers)),
        # No -march: simd.h picks the vector code when the module runs.
        extra_compile_args=[
            "-std=c++17",
            "-O3",
            "-fno-math-errno",
            "-g0",
            "-pthread",
            "-Wno-psabi",
            # With fused multiply-adds, the draws of `osd` would differ between instruction sets.
            *["-ffp-contract=off"] * (source.parent.name == "osd"),
        ],
        extra_link_args=["-pthread"],
    )


if __name__ == "__main__":
    setup(
        packages=[*find_packages(include=["smd*"]), *DATA_PACKAGES],
        package_dir={"smd": "smd", **DATA_PACKAGES},
        package_data={
            "smd": ["py.typed", "**/*.pyi"],
            "smd.configs": ["**/*.yaml"],
            "smd.checkpoints": ["*.safetensors", "scores.csv"],
        },
        include_package_data=False,
        ext_modules=cythonize(
            [extension(source) for source in sorted(Path("smd").rglob("*.pyx"))],
            build_dir="build/cython",
            language_level=3,
        ),
        options={"build_ext": {"parallel": 2}},
    )
