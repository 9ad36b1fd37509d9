"""Turns a station's `changeovers`, inline or in a file, into a matrix of mean times."""

from pathlib import Path
from typing import NamedTuple

from evaluators.model.hours import Hours
from studies.common.errors import errors_about
from studies.definition import quantities, schema, times
from studies.definition.names import Names, first_few
from tuner import InputError
from tuner.records import Json

Means = tuple[tuple[float, ...], ...]  # from each product (rows) to each, as `Changeover` has them


class MatrixBuilder(NamedTuple):
    """Builds the changeover matrix of one station.

    Attributes:
        products: All the products of the study.
        visitors: The names of those that come to the station. Only they need times.
        study_unit: The study's unit of time, if it names one.
        hours: The station's working hours.
        folder: Where a file with a relative path is looked for.
    """

    products: Names
    visitors: list[str]
    study_unit: str | None
    hours: Hours | None
    folder: Path

    def read_file(self, matrix: schema.ChangeoverMatrix) -> Json:
        """Return the matrix in a file as it would be written inline."""
        from studies.definition import matrix_sheet, sheets

        if matrix.rows:
            raise InputError("give a file or the times themselves, not both")
        with sheets.opened(matrix, self.folder, self.study_unit is not None) as sheet:
            if len(self.visitors) < 2:
                return {}
            visitors = Names("product", self.visitors)
            return matrix_sheet.read(sheet, visitors, matrix.unit, self.study_unit)

    def means(self, rows: Json, unit: str | None, default: float | None) -> Means:
        """Return the mean times in the study's unit.

        Args:
            rows: The times as they were written, by the product before and then the one after.
            unit: The unit of plain numbers, if it is not the study's.
            default: The mean for a pair that is left out, or None if none may be.

        Raises:
            InputError: If a name is no product's, a time is bad, or one is missing.
        """
        given = self._by_pair(rows, unit)
        if default is None:
            self._refuse_gaps(given)
        names = self.products.names
        otherwise = default or 0.0
        return tuple(
            tuple(0.0 if x == y else given.get((x, y), otherwise) for y in names) for x in names
        )

    def _by_pair(self, rows: Json, unit: str | None) -> dict[tuple[str, str], float]:
        """Return the mean of each pair that is given, by the products' own names."""
        names = self.products.names
        converted: dict[tuple[object, object], float] = {}  # a large matrix has few distinct times
        given = {}
        for before, row in rows.items():
            for after, time in row.items():
                pair = (names[self.products.index(before)], names[self.products.index(after)])
                if time is None or pair[0] == pair[1]:
                    continue
                if pair in given:
                    raise InputError(f"the time from {before} to {after} is given twice")
                written = (time, getattr(time, "unit", None))
                if written not in converted:
                    with errors_about(f"from {before} to {after}"):
                        converted[written] = self._mean(time, unit)
                given[pair] = converted[written]
        return given

    def _mean(self, time: float | str, unit: str | None) -> float:
        if isinstance(time, str):
            time = quantities.read(time, ("time",), self.study_unit)
        table = schema.Time.model_construct(distribution="deterministic", mean=time, unit=unit)
        return times.build(table, self.study_unit, self.folder, self.hours, is_flow=False).mean

    def _refuse_gaps(self, given: dict[tuple[str, str], float]) -> None:
        visitors = self.visitors
        gaps = [(x, y) for x in visitors for y in visitors if x != y and (x, y) not in given]
        if not gaps:
            return
        named = {name for pair in given for name in pair}
        if absent := [name for name in visitors if name not in named]:
            problem = f"it lacks {first_few(absent)}"
        else:
            problem = f"it has no time {first_few([f'from {x} to {y}' for x, y in gaps])}"
        raise InputError(
            f"{problem}. Give a time for each pair of the products that come to the station, or a "
            "changeover for the pairs that are left out"
        )
