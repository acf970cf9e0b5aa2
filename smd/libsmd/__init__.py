"""Where the C library lies. `include/smd.h` describes it."""

from pathlib import Path


def library_path() -> Path:
    """Find libsmd, the C library of `osd` and its network. It is also a plug-in for deq.

    Returns:
        The shared library, which needs no Python.

    Examples:
        >>> import smd
        >>> smd.library_path().name
        'libsmd.so'
    """
    return Path(__file__).resolve().with_name("libsmd.so")


def include_path() -> Path:
    """Find the folder of libsmd's header.

    Returns:
        The folder to give a compiler with `-I`.

    Examples:
        >>> import smd
        >>> (smd.include_path() / "smd.h").is_file()
        True
    """
    return Path(__file__).resolve().with_name("include")
