"""Faults in the YAML files that a run reads."""

from collections.abc import Iterator
from contextlib import contextmanager

import yaml


@contextmanager
def readable_yaml() -> Iterator[None]:
    """Turns the parser's errors into one line."""
    try:
        yield
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = "A config" if mark is None else f"Line {mark.line + 1} of {mark.name}"
        advice = "YAML takes no tabs: indent with spaces, and quote any value with : or # in it."
        raise ValueError(f"{place} is not valid YAML ({error.problem}). {advice}") from None
    except (yaml.YAMLError, UnicodeDecodeError) as error:
        raise ValueError(f"A file is not plain text ({error}). Save it as UTF-8.") from None
