"""Writing a study to edit."""

import os
from pathlib import Path

from studies.definition.study import BUNDLED, bundled, data_of
from tuner import InputError
from tuner.errors import unknown


def write_template(file: str, example: str | None = None) -> list[Path]:
    """A study to edit: the commented template, or a bundled study and its data files."""
    if example is not None and example not in bundled():
        raise InputError(unknown("bundled study", example, bundled()))
    copies = {
        Path(file): BUNDLED / f"{example}.toml"
        if example
        else Path(__file__).with_name("template.toml")
    }
    copies |= {Path(file).parent / data.name: data for data in data_of(example or "")}
    for target in copies:
        if os.path.lexists(target):
            raise InputError(f"{target}: it exists already, and init never overwrites")
    for target, source in copies.items():
        try:
            with target.open("xb") as new:
                new.write(source.read_bytes())
        except OSError as error:
            raise InputError(f"{target}: cannot write it: {error.strerror}") from None
    return list(copies)
