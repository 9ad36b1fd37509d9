"""A comparison in words and tables."""

from collections.abc import Callable

from tuner.compare.records import ComparisonRecord, Mean, Median, Reference, StrategySummary
from tuner.compare.summary import FEWEST_REPEATS, REGRETS
from tuner.records import Interval
from tuner.views import searched
from tuner.views.layout import Block, Table, count, measure, number

NAMES = {"regret": "final regret", "area": "area under the regret curve"}
MARKS = {"best": " *", "close": " ~", "": ""}
ALL = "all, as a share of the regret at the start"


def rounded(x: float) -> str:
    return number(x, 3) if x >= 1e-3 else f"{x:.1g}"


def by_study(result: ComparisonRecord) -> dict[str | None, list[StrategySummary]]:
    """The last is over all studies, or the only one."""
    groups: dict[str | None, list[StrategySummary]] = {}
    for row in result.summary:
        groups.setdefault(row.study, []).append(row)
    return groups


def ranked(rows: list[StrategySummary], name: str) -> list[StrategySummary]:
    """A strategy that failed in any run cannot win."""
    return sorted((row for row in rows if not row.failed), key=lambda x: getattr(x, name).mean or 0)


def places(rows: list[StrategySummary], name: str = "regret") -> list[str]:
    """For each row: best, close (to the best), or nothing. Equal means are all best."""
    if not (order := ranked(rows, name)):
        return [""] * len(rows)
    best = [x.strategy for x in order if getattr(x, name).mean == getattr(order[0], name).mean]
    close = [x.strategy for x in order if x.strategy in order[0].too_close[name]]
    return ["best" if x.strategy in best else "close" * (x.strategy in close) for x in rows]


def verdicts(result: ComparisonRecord) -> list[str]:
    """For each measure, the best strategy and its lead, with the interval that decides the call."""
    *_, (study, rows) = by_study(result).items()
    if not ranked(rows, "regret"):
        return ["Every strategy failed in some run."]
    if len(rows) == 1:
        return [
            f"The mean final regret of {rows[0].strategy} is {_interval(rows[0].regret, rounded)}."
        ]
    over = "" if study else f" over the {len(result.references)} studies"
    return [_verdict(ranked(rows, name), name, over) for name in REGRETS]


def _verdict(order: list[StrategySummary], name: str, over: str) -> str:
    best, *others = order
    text = f"The strategy {best.strategy} has the smallest {NAMES[name]}{over}"
    if not others:
        return f"{text}, among those that never failed."
    close = [x.strategy for x in others if x.strategy in best.too_close[name]]
    rival = close[0] if close else others[0].strategy
    if not (behind := best.differences[name][rival]):
        return f"{text}, but with fewer than {FEWEST_REPEATS} repeats no difference is called."
    lead = measure(Interval(mean=-behind.mean + 0.0, half_width=behind.half_width))
    if close:
        text += f", but it is too close to call against {', '.join(close)}"
        return f"{text}: its lead over {rival} is {lead}."
    return f"{text}, and leads the next, {rival}, by {lead}."


def table(result: ComparisonRecord) -> Table:
    """Studies by strategies."""
    groups, cells, strong = by_study(result), [], set()
    for k, (study, rows) in enumerate(groups.items()):
        own = places(rows)
        cells.append([ALL if study is None else study, *map(_cell, rows, own)])
        strong |= {(k, column) for column, place in enumerate(own, 1) if place == "best"}
    title = "Mean final regret. * is the best of its row, and ~ is too close to call against it."
    return Table(title, ["study", *(row.strategy for row in rows)], cells, 1, frozenset(strong))


def _cell(row: StrategySummary, place: str) -> str:
    mean = "-" if row.regret.mean is None else rounded(row.regret.mean)
    return mean + (f" ({row.failed} failed)" if row.failed else MARKS[place])


def protocol(result: ComparisonRecord) -> str:
    return (
        f"{count(result.repeats, 'repeat')} at a budget of {count(result.budget, 'evaluation')}. "
        "Regret is what is lost against the reference, and area is the mean regret while the "
        "budget is spent. A run has solved its study when its regret is within the tolerance; the "
        f"budget that takes is a median. Intervals are at {result.confidence * 100:g}%. A lead is "
        "paired by repeat, so it can be clear where the brackets of two strategies overlap. "
        f"Run {result.run}, seed {result.seed}."
    )


def overall(result: ComparisonRecord) -> Table:
    """Every measure, over all studies or for the only one."""
    *_, (study, rows) = by_study(result).items()
    title = "All studies, with regret as a share of that at the start"
    return _measures(rows, _title(result.references[0]) if study else title, result.budget)


def each_study(result: ComparisonRecord) -> list[Table]:
    groups = by_study(result)
    return [_measures(groups[x.study], _title(x), result.budget) for x in result.references]


def _title(reference: Reference) -> str:
    point = searched.point(reference.policy)
    title = (
        f"{reference.study}: {reference.kind} reference {point} at {number(reference.profit)}, "
        f"tolerance {number(reference.tolerance, 2)}"
    )
    return title + (f", on {reference.replications} replications" if reference.replications else "")


def _interval(figure: Mean | Median, show: Callable[[float], str], missing: str = "-") -> str:
    centre = figure.mean if isinstance(figure, Mean) else figure.median
    middle, low, high = (
        missing if x is None else show(x) for x in (centre, figure.low, figure.high)
    )
    return middle if low == high else f"{middle} [{low}, {high}]"


def _measures(rows: list[StrategySummary], title: str, budget: int) -> Table:
    cells = [
        [
            row.strategy + (f" ({row.failed} failed)" if row.failed else ""),
            _interval(row.regret, rounded) + MARKS[regret],
            _interval(row.area, rounded) + MARKS[area],
            _interval(row.budget_to_solve, "{:.0f}".format, f">{budget}"),
            _interval(row.solved, "{:.0%}".format),
            _interval(row.seconds, lambda x: number(x, 2)),
        ]
        for row, regret, area in zip(rows, places(rows), places(rows, "area"), strict=True)
    ]
    header = ["strategy", "regret", "area", "budget to solve", "solved", "seconds"]
    return Table(title, header, cells)


def errors(result: ComparisonRecord) -> list[str]:
    return list(dict.fromkeys(f"{x.strategy}: {x.error}" for x in result.results if x.error))[:10]


def blocks(result: ComparisonRecord) -> list[Block]:
    opening = f"{result.name}: {' '.join(verdicts(result))}"
    return [opening, table(result), overall(result), *errors(result), protocol(result)]
