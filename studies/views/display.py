"""Each kind of result, laid out for a person."""

from collections.abc import Callable
from functools import singledispatch

from studies.common import toml_values
from studies.records import Evaluation, Fit, Policy, Reproduction, Sweep, Tuning, Unfinished
from studies.views import doubt, fitted, layout, wording
from studies.views.layout import Block, Code, Table, measure, number
from studies.views.wording import Assessed, count, short
from tuner.contest.records import Contest, Mean, Median, Standing
from tuner.contest.summary import FEWEST_REPEATS, REGRETS
from tuner.records import Interval, Record


def text(record: Record) -> str:
    return layout.as_text(blocks(record))


def html(record: Record) -> str:
    return layout.as_html(blocks(record))


@singledispatch
def blocks(record: Record) -> list[Block]:
    raise TypeError(f"a {type(record).__name__} has no layout")


@blocks.register
def _tuned(result: Tuning) -> list[Block]:
    return [
        f"{result.name}: {wording.headline(result)}",
        wording.bottleneck(result) if result.status == "infeasible" else wording.advice(result),
        wording.sureness(result),
        *doubt.paragraphs(result),
        *wording.gains(result),
        *_details(result),
    ]


@blocks.register
def _evaluated(result: Evaluation) -> list[Block]:
    return [f"{result.name}: {wording.headline(result)}", *_details(result)]


def _details(result: Assessed) -> list[Block]:
    tables = [*wording.targets(result), wording.metrics(result)]
    if "throughput" in result.metrics:
        tables.append(wording.stations(result))
    bottleneck = [] if result.status == "infeasible" else [wording.bottleneck(result)]
    return [*tables, *bottleneck, wording.method(result)]


@blocks.register
def _swept(result: Sweep) -> list[Block]:
    first = result.rows[0]
    return [
        f"{result.name}: the best policy {wording.form(first)} for each value of "
        f"{' and '.join(first.values)}.",
        _rows(result.rows),
        f"Run {result.run}. Profit is {wording.profit_unit(first)}. LS is the best "
        "lost-sales policy, and MTO the best make-to-order one.",
    ]


def _rows(tunings: list[Tuning]) -> Table:
    rows, keys = [], list(tunings[0].values)
    doubted = any(row.data_error for row in tunings)
    for row in tunings:
        cells = list(map(toml_values.shown, row.values.values()))
        for best in (row, row.kinds["LS"], row.kinds["MTO"]):
            with_qlt = wording.tunes_qlt(row)
            cells += [short(best.policy, with_qlt), measure(best.profit)] if best else ["-", "-"]
        kind, within = row.guarantee.kind, row.guarantee.within
        sure = f"within {layout.at_most(within or 0)}" if within or kind != "exact" else "exact"
        sure = "no guarantee" if kind == "none" else sure
        cells.append({"done": sure, "capped": f"capped, {sure}"}.get(row.status, row.status))
        if doubted:
            cells.append(
                f"within {layout.at_most(row.data_error.within)}" if row.data_error else "-"
            )
        rows.append(cells)
    header = [*keys, "best", "profit", "LS", "LS profit", "MTO", "MTO profit", "how sure"]
    header += ["with the data's error"] * doubted
    return Table("", header, rows, left=len(keys))


def _interval(figure: Mean | Median, show: Callable[[float], str], missing: str = "-") -> str:
    centre = figure.mean if isinstance(figure, Mean) else figure.median
    middle, low, high = (
        missing if x is None else show(x) for x in (centre, figure.low, figure.high)
    )
    return middle if low == high else f"{middle} [{low}, {high}]"


def _standings(rows: list[Standing], title: str, budget: int) -> list[Block]:
    def rounded(x: float) -> str:
        return number(x, 3) if x >= 1e-3 else f"{x:.1g}"

    cells = [
        [
            row.strategy + (f" ({row.failed} failed)" if row.failed else ""),
            _interval(row.regret, rounded),
            _interval(row.area, rounded),
            _interval(row.budget_to_solve, "{:.0f}".format, f">{budget}"),
            _interval(row.solved, "{:.0%}".format),
            _interval(row.seconds, lambda x: number(x, 2)),
        ]
        for row in rows
    ]
    header = ["strategy", "regret", "area", "budget to solve", "solved", "seconds"]
    order, calls = [row.strategy for row in rows], []
    for name in REGRETS:
        pairs = [
            f"{row.strategy} and {other}"
            for row in rows
            for other in row.too_close[name]
            if order.index(other) > order.index(row.strategy)
        ]
        if pairs:
            every = len(pairs) == len(rows) * (len(rows) - 1) // 2 > 1
            calls.append(
                f"Too close to call in {name}: {'every pair' if every else '; '.join(pairs)}."
            )
    return [Table(title, header, cells), *([" ".join(calls)] if calls else [])]


def ranking(result: Contest) -> str:
    """Who has the smallest area under the regret curve, and whether that can be called."""
    rows = [row for row in result.summary if row.study is None] or result.summary
    rows = sorted((row for row in rows if not row.failed), key=lambda row: row.area.mean or 0)
    if not rows:
        return "Every strategy failed in some run."
    text = f"The strategy {rows[0].strategy} has the smallest area under its regret curve"
    close = rows[0].too_close["area"]
    return text + (f", but it is too close to call against {', '.join(close)}." if close else ".")


@blocks.register
def _compared(result: Contest) -> list[Block]:
    few = f" With fewer than {FEWEST_REPEATS} repeats no difference is called."
    shown: list[Block] = [
        f"{result.name}: {count(result.repeats, 'repeat')} at a budget of "
        f"{count(result.budget, 'evaluation')}. Regret is the profit lost against the reference, "
        "and area is the mean regret while the budget is spent. A run has solved its study when "
        "its regret is within the tolerance; the budget that takes is a median. Brackets are "
        f"{result.confidence * 100:g}% intervals."
        + (few if result.repeats < FEWEST_REPEATS else "")
    ]
    if overall := [row for row in result.summary if row.study is None]:
        title = "All studies, with regret as a share of that at the start"
        shown += _standings(overall, title, result.budget)
    for reference in result.references:
        policy = short(Policy.model_validate(reference.policy), True)
        title = (
            f"{reference.study}: {reference.kind} reference {policy}"
            f" at {number(reference.profit)}, tolerance {number(reference.tolerance, 2)}"
        )
        if reference.replications:
            title += f", on {reference.replications} replications"
        shown += _standings(
            [row for row in result.summary if row.study == reference.study],
            title,
            result.budget,
        )
    errors = dict.fromkeys(f"{row.strategy}: {row.error}" for row in result.results if row.error)
    return [
        *shown,
        *list(errors)[:10],
        f"{ranking(result)} Run {result.run}, seed {result.seed}.",
    ]


@blocks.register
def _fitted(result: Fit) -> list[Block]:
    return [Code("\n".join(fitted.lines(result)))]


@blocks.register
def _reproduced(result: Reproduction) -> list[Block]:
    shown: list[Block] = []
    for table in result.tables:
        reasons = list(dict.fromkeys(filter(None, (row.explanation for row in table.rows))))
        rows = [
            [
                str(row.case),
                row.policy,
                f"({row.s}, {row.c})",
                measure(Interval(mean=row.profit, half_width=row.half_width)),
                f"({row.published_s}, {row.published_c})",
                f"{row.published_profit:.2f}",
                f"[{reasons.index(row.explanation) + 1}]" if row.explanation else "same",
            ]
            for row in table.rows
        ]
        header = [table.varied, "kind", "ours", "profit", "published", "profit", "note"]
        shown.append(Table(f"Table {table.table}", header, rows, left=2))
        shown += [f"[{k}] {reason[0].upper()}{reason[1:]}." for k, reason in enumerate(reasons, 1)]
    return [*shown, *result.notes, f"Wrote {', '.join(result.files)}."]


def listed(runs: list[dict[str, str]]) -> str:
    keys = ("run", "kind", "name", "status")
    rows = [[*(run[key] for key in keys), run["updated"][:19].replace("T", " ")] for run in runs]
    header = [*keys, "updated (UTC)"]
    return layout.as_text([Table("", header, rows, left=5) if runs else "No runs are stored."])


@blocks.register
def _unfinished(result: Unfinished) -> list[Block]:
    shown: list[Block] = [f"{result.name}: this run is {result.status}."]
    if result.policy:
        shown.append(
            f"The best policy so far is {short(result.policy, True)}, as (s, c, QLT), after "
            f"{count(result.spent, 'evaluation')}. It comes with no guarantee."
        )
    if result.rows:
        shown.append(_rows(result.rows))
    if result.status != "running" and result.kind != "evaluate":
        shown.append("What was computed is stored. Run the same command again to resume.")
    return shown + ([Code(result.command)] if result.command else [])
