"""Each kind of result, laid out for a person."""

from functools import singledispatch

from studies.records import Evaluation, Fit, Reproduction, Sweep, Tuning, Unfinished
from studies.views import decision, fitted, input_uncertainty, what_if, wording
from studies.views.wording import Assessed, short
from tuner.compare import wording as standings
from tuner.compare.records import ComparisonRecord
from tuner.records import Interval, Record, Searched, Warned
from tuner.views import layout, searched
from tuner.views.layout import Block, Code, Table, count, measure


def text(record: Record) -> str:
    return layout.as_text(_with_warnings(record))


def html(record: Record) -> str:
    return layout.as_html(_with_warnings(record))


def _with_warnings(record: Record) -> list[Block]:
    """The warnings follow the headline, so that they are read before the figures."""
    headline, *rest = blocks(record)
    warnings = record.warnings if isinstance(record, Warned) else []
    return [headline, *layout.warning_sentences(warnings), *rest]


@singledispatch
def blocks(record: Record) -> list[Block]:
    raise TypeError(f"a {type(record).__name__} has no layout")


@blocks.register
def _tuned(result: Tuning) -> list[Block]:
    return [
        f"{result.name}: {wording.headline(result)}",
        wording.bottleneck(result) if result.status == "infeasible" else wording.advice(result),
        *decision.worth(result),
        wording.sureness(result),
        *input_uncertainty.paragraphs(result),
        *wording.gains(result),
        *_details(result),
    ]


@blocks.register
def _evaluated(result: Evaluation) -> list[Block]:
    headline = f"{result.name}: {wording.headline(result)}"
    return [headline, *wording.rare_events(result), *_details(result)]


def _details(result: Assessed) -> list[Block]:
    tables = [*wording.targets(result), wording.metrics(result)]
    if "throughput" in result.metrics:
        tables.append(wording.stations(result))
    bottleneck = [] if result.status == "infeasible" else [wording.bottleneck(result)]
    return [*tables, *bottleneck, wording.method(result)]


@blocks.register
def _swept(result: Sweep) -> list[Block]:
    first, *others = what_if.answer(result)
    return [f"{result.name}: {first}", *others, what_if.table(result), *what_if.details(result)]


@blocks.register
def _compared(result: ComparisonRecord) -> list[Block]:
    return standings.blocks(result)


@blocks.register
def _searched(result: Searched) -> list[Block]:
    return searched.blocks(result)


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
    return layout.as_text(
        [
            Table("", header, rows, left=5)
            if runs
            else "No runs are stored. --db names another store."
        ]
    )


@blocks.register
def _unfinished(result: Unfinished) -> list[Block]:
    shown: list[Block] = [f"{result.name}: this run is {result.status}."]
    if result.policy:
        shown.append(
            f"The best policy so far is {short(result.policy, True)}, as (s, c, QLT), after "
            f"{count(result.spent, 'evaluation')}. It comes with no guarantee."
        )
    if result.rows:
        shown.append(what_if.policies(result.rows))
    if result.status != "running" and result.kind != "evaluate":
        shown.append("What was computed is stored. Run the same command again to resume.")
    return shown + ([Code(result.command)] if result.command else [])
