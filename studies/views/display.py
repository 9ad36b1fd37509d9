"""Each kind of result, laid out for a person."""

from collections.abc import Callable

from studies.common import toml_values
from studies.views import layout, wording
from studies.views.layout import Block, Code, Table, measure, number
from studies.views.wording import Found, count, short
from tuner.contest.summary import FEWEST_REPEATS


def text(found: Found) -> str:
    return layout.as_text(blocks(found))


def html(found: Found) -> str:
    return layout.as_html(blocks(found))


def blocks(found: Found) -> list[Block]:
    if found["status"] in ("running", "interrupted", "failed"):
        return _unfinished(found)
    return _LAYOUTS[found["kind"]](found)


def _tuned(found: Found) -> list[Block]:
    return [
        f"{found['name']}: {wording.headline(found)}",
        wording.bottleneck(found) if found["status"] == "infeasible" else wording.advice(found),
        wording.sureness(found),
        *wording.gains(found),
        *_details(found),
    ]


def _evaluated(found: Found) -> list[Block]:
    return [f"{found['name']}: {wording.headline(found)}", *_details(found)]


def _details(found: Found) -> list[Block]:
    tables = [*wording.targets(found), wording.metrics(found)]
    if "throughput" in found["metrics"]:
        tables.append(wording.stations(found))
    bottleneck = [wording.bottleneck(found)] * (found["status"] != "infeasible")
    return [*tables, *bottleneck, wording.method(found)]


def _swept(found: Found) -> list[Block]:
    rows, keys = [], list(found["rows"][0]["values"])
    for row in found["rows"]:
        cells = list(map(toml_values.shown, row["values"].values()))
        for entry in (row, row["baselines"]["lost_sales"], row["baselines"]["make_to_order"]):
            policy = entry and short(entry["policy"], wording.tunes_qlt(row))
            cells += [policy, measure(entry["metrics"]["profit"])] if entry else ["-", "-"]
        kind, within, _ = row["guarantee"].values()
        sure = (
            "no guarantee"
            if kind == "none"
            else f"within {layout.at_most(within)}"
            if within or kind != "exact"
            else "exact"
        )
        rows.append(
            [
                *cells,
                sure
                if row["status"] == "done"
                else row["status"] + f", {sure}" * (row["status"] == "capped"),
            ]
        )
    header = [*keys, "best", "profit", "LS", "LS profit", "MTO", "MTO profit", "how sure"]
    return [
        f"{found['name']}: the best policy {wording.form(found['rows'][0])} for each value of "
        f"{' and '.join(keys)}.",
        Table("", header, rows, left=len(keys)),
        f"Run {found['run']}. Profit is per {wording.unit(found['rows'][0])}. LS is the best "
        "lost-sales policy, and MTO the best make-to-order one.",
    ]


def _interval(figure: Found, show: Callable[[float], str], missing: str = "-") -> str:
    middle, low, high = (missing if x is None else show(x) for x in figure.values())
    return middle if low == high else f"{middle} [{low}, {high}]"


def _standings(rows: list[Found], title: str, budget: int) -> list[Block]:
    def rounded(x: float) -> str:
        return number(x, 3) if x >= 1e-3 else f"{x:.1g}"

    cells = [
        [
            row["strategy"] + (f" ({row['failed']} failed)" if row["failed"] else ""),
            _interval(row["regret"], rounded),
            _interval(row["area"], rounded),
            _interval(row["budget_to_solve"], "{:.0f}".format, f">{budget}"),
            _interval(row["solved"], "{:.0%}".format),
            _interval(row["seconds"], lambda x: number(x, 2)),
        ]
        for row in rows
    ]
    header = ["strategy", "regret", "area", "budget to solve", "solved", "seconds"]
    order, calls = [row["strategy"] for row in rows], []
    for name in ("regret", "area"):
        pairs = [
            f"{row['strategy']} and {other}"
            for row in rows
            for other in row["too_close"][name]
            if order.index(other) > order.index(row["strategy"])
        ]
        if pairs:
            every = len(pairs) == len(rows) * (len(rows) - 1) // 2 > 1
            calls.append(
                f"Too close to call in {name}: {'every pair' if every else '; '.join(pairs)}."
            )
    return [Table(title, header, cells), *([" ".join(calls)] if calls else [])]


def ranking(found: Found) -> str:
    """Who has the smallest area under the regret curve, and whether that can be called."""
    rows = [row for row in found["summary"] if row["study"] is None] or found["summary"]
    rows = sorted((row for row in rows if not row["failed"]), key=lambda row: row["area"]["mean"])
    if not rows:
        return "Every strategy failed in some run."
    text = f"The strategy {rows[0]['strategy']} has the smallest area under its regret curve"
    close = rows[0]["too_close"]["area"]
    return text + (f", but it is too close to call against {', '.join(close)}." if close else ".")


def _compared(found: Found) -> list[Block]:
    shown: list[Block] = [
        f"{found['name']}: {count(found['repeats'], 'repeat')} at a budget of "
        f"{count(found['budget'], 'evaluation')}. Regret is the profit lost against the reference, "
        "and area is the mean regret while the budget is spent. A run has solved its study when "
        "its regret is within the tolerance; the budget that takes is a median. Brackets are "
        f"{found['confidence'] * 100:g}% intervals."
        + f" With fewer than {FEWEST_REPEATS} repeats no difference is called."
        * (found["repeats"] < FEWEST_REPEATS)
    ]
    if overall := [row for row in found["summary"] if row["study"] is None]:
        title = "All studies, with regret as a share of that at the start"
        shown += _standings(overall, title, found["budget"])
    for reference in found["references"]:
        policy = short(reference["policy"], True)
        title = (
            f"{reference['study']}: {reference['kind']} reference {policy}"
            f" at {number(reference['profit'])}, tolerance {number(reference['tolerance'], 2)}"
        )
        if reference["replications"]:
            title += f", on {reference['replications']} replications"
        shown += _standings(
            [row for row in found["summary"] if row["study"] == reference["study"]],
            title,
            found["budget"],
        )
    errors = dict.fromkeys(
        f"{row['strategy']}: {row['error']}" for row in found["results"] if row["error"]
    )
    return [
        *shown,
        *list(errors)[:10],
        f"{ranking(found)} Run {found['run']}, seed {found['seed']}.",
    ]


def _fitted(found: Found) -> list[Block]:
    """Valid TOML from first line to last, so that it can be pasted or appended as it is."""
    lines = [
        "# Stations in the order of the file; the study needs them in flow order, and a time_unit."
    ]
    for at in found["stations"]:
        summary = (
            f"{count(at['n'], 'time')}, mean {at['mean']:.4g} {found['unit']}, sd {at['sd']:.4g}"
        )
        lines += [
            "",
            f"# {layout.inert(at['name'])}: {summary}; {at['zeros']} zero, {at['skipped']} skipped",
        ]
        lines += [
            f"#   skipped {n}: {layout.inert(why)}" for why, n in at["skipped_because"].items()
        ]
        lines += [
            f"#   {one['distribution']:<12} BIC {one['bic']:10.1f}   KS distance {one['ks']:.3f}"
            + "   does not fit" * (not one["fits"])
            for one in at["candidates"]
        ]
        lines += [f"#   {at['reason']}", "[[stations]]"]
        lines += [
            f"{key} = {toml_values.toml(x)}"
            for key, x in {"name": at["name"], **at["best"]}.items()
        ]
    return [Code("\n".join(lines))]


def _reproduced(found: Found) -> list[Block]:
    shown: list[Block] = []
    for table in found["tables"]:
        reasons = list(dict.fromkeys(filter(None, (row["explanation"] for row in table["rows"]))))
        rows = [
            [
                str(row["case"]),
                row["policy"],
                short(row),
                measure({"mean": row["profit"], "half_width": row["half_width"]}),
                f"({row['published_s']}, {row['published_c']})",
                f"{row['published_profit']:.2f}",
                f"[{reasons.index(row['explanation']) + 1}]" if row["explanation"] else "same",
            ]
            for row in table["rows"]
        ]
        header = [table["varied"], "kind", "ours", "profit", "published", "profit", "note"]
        shown.append(Table(f"Table {table['table']}", header, rows, left=2))
        shown += [f"[{k}] {reason[0].upper()}{reason[1:]}." for k, reason in enumerate(reasons, 1)]
    return [*shown, *found["notes"], f"Wrote {', '.join(found['files'])}."]


def listed(runs: list[dict[str, str]]) -> str:
    rows = [[*list(run.values())[:4], run["updated"][:19].replace("T", " ")] for run in runs]
    header = ["run", "kind", "name", "status", "updated (UTC)"]
    return layout.as_text([Table("", header, rows, left=5) if runs else "No runs are stored."])


def _unfinished(found: Found) -> list[Block]:
    shown: list[Block] = [f"{found['name']}: this run is {found['status']}."]
    if found.get("policy"):
        shown.append(
            f"The best policy so far is {short(found['policy'], True)}, as (s, c, QLT), after "
            f"{count(found['spent'], 'evaluation')}. It comes with no guarantee."
        )
    if found.get("rows"):
        shown += _swept(found)[1:2]
    if found["status"] != "running" and found["kind"] != "evaluate":
        shown.append("What was computed is stored. Run the same command again to resume.")
    return shown + ([Code(found["command"])] if "command" in found else [])


_LAYOUTS: dict[str, Callable[[Found], list[Block]]] = {
    "tune": _tuned,
    "evaluate": _evaluated,
    "sweep": _swept,
    "compare": _compared,
    "fit": _fitted,
    "reproduce": _reproduced,
}
