"""Builds the C++ extensions and libsmd, and puts configs/ and checkpoints/ inside the package."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

SHARED_HEADERS = Path("smd/kernels/native")
DATA_PACKAGES = {"smd.configs": "configs", "smd.checkpoints": "checkpoints"}


# No -march: simd.h picks the vector code when the module runs.
FLAGS = ["-std=c++17", "-O3", "-fno-math-errno", "-g0", "-pthread", "-Wno-psabi"]
# With fused multiply-adds, the draws of `osd` would differ between instruction sets.
OSD, OSD_FLAGS = Path("smd/decoders/osd"), ["-ffp-contract=off"]
LIBRARY = "smd.libsmd.libsmd"
TANNER = ["smd/networks/tanner/native", "smd/engine/native"]
# The folders whose headers an extension includes, beside its own and the shared ones.
BORROWED = {
    "engine": ["smd/matching", "smd/graph/native/walks"],
    "osd": ["smd/graph/native/reader", *TANNER],
    "libsmd": ["smd/graph/native/reader", OSD, *TANNER],
}


def extension(name: str, sources: list[Path], *flags: str) -> Extension:
    folder = sources[0].parent
    folders = [folder, SHARED_HEADERS, *map(Path, BORROWED.get(folder.name, []))]
    return Extension(
        name,
        list(map(str, sources)),
        language="c++",
        include_dirs=[str(folder), str(SHARED_HEADERS)],
        depends=sorted(str(header) for one in folders for header in one.rglob("*.h")),
        extra_compile_args=[*FLAGS, *flags],
        extra_link_args=["-pthread"],
    )


def module(source: Path) -> Extension:
    flags = OSD_FLAGS if source.parent == OSD else []
    return extension(".".join(source.with_suffix("").parts), [source], *flags)


def library() -> Extension:
    sources = sorted(Path("smd/libsmd").glob("*.cpp"))
    built = extension(LIBRARY, sources, *OSD_FLAGS, f"-I{OSD}", "-fvisibility=hidden")
    built.depends.append("checkpoints/tanner.safetensors")  # It is built in.
    return built


class BuildExtensions(build_ext):
    def build_extensions(self) -> None:
        """Two at a time, the largest first. An editable install would lose this as an option."""
        self.parallel = 2
        self.extensions.sort(key=lambda one: -len(one.depends))
        super().build_extensions()

    def get_ext_filename(self, fullname: str) -> str:
        """libsmd is no module of Python's, and has the name that `-lsmd` looks for."""
        if fullname.endswith("libsmd"):
            return f"{fullname.replace('.', '/')}.so"
        return super().get_ext_filename(fullname)


if __name__ == "__main__":
    setup(
        packages=[*find_packages(include=["smd*"]), *DATA_PACKAGES],
        package_dir={"smd": "smd", **DATA_PACKAGES},
        package_data={
            "smd": ["py.typed", "**/*.pyi"],
            "smd.libsmd": ["include/smd.h"],
            "smd.configs": ["**/*.yaml"],
            "smd.checkpoints": ["*.safetensors", "scores.csv"],
        },
        include_package_data=False,
        ext_modules=[
            *cythonize(
                [module(source) for source in sorted(Path("smd").rglob("*.pyx"))],
                build_dir="build/cython",
                language_level=3,
            ),
            library(),
        ],
        cmdclass={"build_ext": BuildExtensions},
    )
