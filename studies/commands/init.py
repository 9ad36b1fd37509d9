"""The work of `tuner init`, which writes a study file for the user to edit."""

import os
from pathlib import Path

from studies.definition.study import BUNDLED, bundled_data_files, bundled_names
from tuner import InputError
from tuner.errors import unknown_name_message

TEMPLATE = Path(__file__).with_name("template.toml")


def write_template(file: str, example: str | None = None) -> list[Path]:
    """Write the commented template, or a copy of a bundled study with its data files.

    Args:
        file: Where to write the study. Data files go in the same folder.
        example: The name of the bundled study to copy, or None for the template.

    Returns:
        The paths that were written, with the study's first.

    Raises:
        InputError: If there is no such bundled study, or a file cannot be written. If any of the
            files exists already, none is written.
    """
    original_of_copy = _files_to_copy(Path(file), example)
    for copy in original_of_copy:
        if os.path.lexists(copy):
            raise InputError(f"{copy}: it exists already, and init never overwrites")
    for copy, original in original_of_copy.items():
        try:
            with copy.open("xb") as new_file:
                new_file.write(original.read_bytes())
        except OSError as error:
            raise InputError(f"{copy}: cannot write it: {error.strerror}") from None
    return list(original_of_copy)


def _files_to_copy(study_path: Path, example: str | None) -> dict[Path, Path]:
    """Return the original of each file that is to be written, by the path of its copy."""
    if example is None:
        return {study_path: TEMPLATE}
    if example not in bundled_names():
        raise InputError(unknown_name_message("bundled study", example, bundled_names()))
    original_of_copy = {study_path: BUNDLED / f"{example}.toml"}
    for data_file in bundled_data_files(example):
        original_of_copy[study_path.parent / data_file.name] = data_file
    return original_of_copy
