"""A sweep in words and tables."""

from studies import compat
from studies.common import toml_values
from studies.records import Sweep, Tuning
from studies.views import decision, wording
from studies.views.wording import short
from studies.views.yearly import Period
from tuner.records import Interval
from tuner.views.layout import Block, Table, at_most, measure

ORDINALS = ("second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")
MOST_NAMED = 6


def gains(sweep: Sweep) -> list[Interval]:
    """Return each row's gain over the first."""
    return [row.gain or compat.unpaired_gain(row, sweep.rows[0]) for row in sweep.rows]


def _order(sweep: Sweep) -> list[int]:
    """The rows that meet their targets, from the best."""
    own = gains(sweep)
    met = (k for k, row in enumerate(sweep.rows) if row.status != "infeasible")
    return sorted(met, key=lambda k: (k != sweep.best, -own[k].mean))


def setting(row: Tuning) -> str:
    return wording.listed([f"{key} = {toml_values.shown(x)}" for key, x in row.values.items()])


def _change(first: Tuning, row: Tuning) -> str:
    """As the subject of a sentence."""
    changed = [
        (key, first.values[key], x) for key, x in row.values.items() if x != first.values[key]
    ]
    if len(changed) == 1 and changed[0][0].startswith("stations."):
        ((key, old, new),) = changed
        name, _, what = key.removeprefix("stations.").rpartition(".")
        names = {str(k): at.name for k, at in enumerate(row.stations, 1)} | {"*": "each station"}
        station = name if name in names.values() else names.get(name, name)
        if what == "machines" and new == old + 1 and new - 2 < len(ORDINALS):
            return f"A {ORDINALS[int(new) - 2]} machine at {station}"
        if what == "machines":
            return f"Going from {old} to {new} machines at {station}"
        if what == "buffer":
            return f"A buffer of {new} in front of {station}, in place of {old},"
    steps = (
        f"{key} from {toml_values.shown(a)} to {toml_values.shown(b)}" for key, a, b in changed
    )
    return f"Changing {wording.listed(list(steps)) or 'nothing'}"


def answer(sweep: Sweep) -> list[str]:
    """The best change from the first row, and then what qualifies that."""
    rows, order, period = sweep.rows, _order(sweep), Period(sweep.rows[0])
    if not order:
        return ["No policy meets the targets in any row."]
    best, unmet = rows[order[0]], len(rows) - len(order)
    if not (others := [k for k in order if k]):
        earns = f"the best policy earns {period.about(best.profit)} {period.per}."
        if unmet:
            return [f"Only with {setting(best)} are the targets met, and then {earns}"]
        return [f"With {setting(best)} {earns}"]
    gain, subject = gains(sweep)[others[0]], _change(rows[0], rows[others[0]])
    close = {others[0], 0} <= {order[0], *sweep.too_close}
    if close or abs(gain.mean) <= (gain.half_width or 0):
        size = f"{period.about(gain)} {period.doubt(gain)}".strip()
        text = f"{subject} makes no clear difference: {size} {period.per}."
    else:
        text = (
            f"{subject} {'gains' if gain.mean > 0 else 'loses'} {period.size(gain)} {period.per}."
        )
    policy = f"{wording.form(best)} = {short(best.policy, wording.tunes_qlt(best))}"
    rest = f"The best row is {setting(best)}, with the policy {policy}."
    if near := [setting(rows[k]) for k in sweep.too_close]:
        more = f"; and {len(near) - MOST_NAMED} more" * (len(near) > MOST_NAMED)
        rest += f" Too close to tell from it: {'; '.join(near[:MOST_NAMED])}{more}."
    if unmet:
        rest += f" In {unmet} of the {len(rows)} rows no policy meets the targets."
    return [text, rest + _unpriced(rows)]


def _unpriced(rows: list[Tuning]) -> str:
    if len({(row.terms or {}).get("equipment", 0) for row in rows}) > 1:
        return " The cost of the equipment is counted."
    for what, cost in (("machines", "machine_cost"), ("buffer", "buffer_cost")):
        if any(key.endswith(f".{what}") for key in rows[0].values):
            return f" The study gives no {cost} there, so the gain is before paying for it."
    return ""


def table(sweep: Sweep) -> Table:
    first, order = sweep.rows[0], _order(sweep)
    period, keys, rows = Period(first), list(first.values), []
    for k, (row, gain) in enumerate(zip(sweep.rows, gains(sweep), strict=True)):
        verdict = "best" if order[:1] == [k] else "too close" if k in sweep.too_close else ""
        fill = row.metrics.get("fill_rate")
        rows.append(
            [
                *map(toml_values.shown, row.values.values()),
                f"{period.about(gain)} {period.doubt(gain)}".strip(),
                decision.percent(fill) if fill else "-",
                verdict if k in order else "infeasible",
            ]
        )
    strong = frozenset((k, column) for k in order[:1] for column in range(len(keys) + 3))
    words = [key.removeprefix("stations.").replace(".", " ").replace("_", " ") for key in keys]
    header = [*words, f"gain {period.per}", "from stock", "verdict"]
    return Table("", header, rows, len(keys), strong)


def policies(tunings: list[Tuning]) -> Table:
    rows, keys = [], list(tunings[0].values)
    doubted = any(row.data_error for row in tunings)
    for row in tunings:
        cells = list(map(toml_values.shown, row.values.values()))
        for best in (row, row.kinds["LS"], row.kinds["MTO"]):
            with_qlt = wording.tunes_qlt(row)
            cells += [short(best.policy, with_qlt), measure(best.profit)] if best else ["-", "-"]
        sure = wording.claim(row).label()
        cells.append({"done": sure, "capped": f"capped, {sure}"}.get(row.status, row.status))
        if doubted:
            cells.append(f"within {at_most(row.data_error.within)}" if row.data_error else "-")
        rows.append(cells)
    header = [*keys, "best", "profit", "LS", "LS profit", "MTO", "MTO profit", "how sure"]
    header += ["with the data's error"] * doubted
    return Table("", header, rows, left=len(keys))


def details(sweep: Sweep) -> list[Block]:
    first = sweep.rows[0]
    return [
        policies(sweep.rows),
        f"Run {sweep.run}. A gain is over the first row, each with its own best policy "
        f"{wording.form(first)}. Profit is {wording.profit_unit(first)}. LS is the best lost-sales "
        "policy, and MTO the best make-to-order one.",
    ]
