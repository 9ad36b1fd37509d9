"""A tuned or evaluated policy in plain words and tables. The terminal and the report share them."""

from typing import Any, TypeAlias

from evaluators.metrics import SHARES
from studies.common.units import WORDS
from studies.views.layout import Block, Table, at_most, measure
from tuner.strategies import BUILT_IN

Found: TypeAlias = dict[str, Any]

MEANINGS = {
    "profit": "profit per {unit}",
    "throughput": "sales per {unit}",
    "backlog": "orders waiting",
    "inventory": "parts in the line and in stock",
    "late_rate": "late orders per {unit}",
    "wip": "parts in the line",
    "finished_stock": "finished items in stock",
    "fill_rate": "customers served from stock",
    "served_share": "customers not lost",
    "on_time": "sales that are not late",
    "orders_on_time": "waiting orders that are not late",
    "mean_wait": "{units} that a waiting order waits",
}
BASELINES = {
    "lost_sales": "best lost sales (LS)",
    "make_to_order": "best make to order (MTO)",
    "current": "current policy",
}
VERDICTS = {"met": "met", "missed": "missed", "too_close": "too close to tell"}


def unit(found: Found) -> str:
    return WORDS[found["time_unit"]]


def units(found: Found) -> str:
    return f"{unit(found)}s" if found["time_unit"] else "units of time"


def tunes_qlt(found: Found) -> bool:
    return isinstance(found.get("space", {}).get("qlt"), dict)


def form(found: Found) -> str:
    return "(s, c, QLT)" if tunes_qlt(found) else "(s, c)"


def short(policy: Found, with_qlt: bool = False) -> str:
    quoted = f", {policy['qlt']:.4g}" if with_qlt and policy["c"] else ""
    return f"({policy['s']}, {policy['c']}{quoted})"


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def advice(found: Found) -> str:
    s, c, _ = found["policy"].values()
    if not s and not c:
        return "Keep no stock and accept no orders."
    stock = f"Keep a base stock of {s:,}" if s else "Keep no stock"
    if not c:
        return f"{stock} and accept no orders during a stockout. The lead time does not matter."
    orders = f"accept up to {count(c, 'waiting order')}" + (" during a stockout" if s else "")
    return f"{stock} and {orders}, quoting {_quote(found)}."


def _quote(found: Found) -> str:
    return f"a lead time of {found['policy']['qlt']:.4g} {found['time_unit'] or ''}".strip()


def headline(found: Found) -> str:
    names = "(s, c, QLT)" if tunes_qlt(found) and found["policy"]["c"] else "(s, c)"
    policy = f"{names} = {short(found['policy'], tunes_qlt(found))}"
    profit = f"{measure(found['metrics']['profit'])} per {unit(found)}"
    if found["kind"] == "evaluate":
        quote = f", quoting {_quote(found)}," * bool(found["policy"]["c"])
        return f"The policy {policy}{quote} earns {profit}."
    if found["status"] == "infeasible":
        return f"No policy found meets the targets. The nearest miss is {policy}, earning {profit}."
    return f"The best policy{'' if _vouched(found) else ' found'} is {policy}, earning {profit}."


def _vouched(found: Found) -> bool:
    return bool(found["guarantee"]["kind"] != "none" and found["status"] == "done")


def sureness(found: Found) -> str:
    kind, within, confidence = found["guarantee"].values()
    rivals = "policy that meets the targets" if "targets" in found else "policy"
    spans = [
        f"{name} from {span['low']:,.10g} to {span['high']:,.10g}"
        + (f" in steps of {span['step']:.4g}" if span["step"] != 1 else "")
        for name, span in found["space"].items()
        if isinstance(span, dict)
    ]
    covered = f" This covers {', '.join(spans)}." if spans else ""
    if kind == "none":
        text = f"No guarantee: the strategy {found['strategy']} may have missed a better policy."
    elif found["status"] == "infeasible":
        text = "No policy can meet them." if kind == "exact" else "None was shown to meet them."
        text += covered
    elif kind == "exact":
        more = f"more than {at_most(within)} beyond this one" if within else "more"
        text = f"This is exact: no {rivals} earns {more}.{covered}"
    else:
        text = (
            f"No {rivals} earns more than {at_most(within)} beyond this one, at "
            f"{confidence * 100:g}% confidence.{covered}"
        )
    if kind != "none" and found["strategy"].partition(",")[0].strip() not in BUILT_IN:
        text += f" That is the claim of the strategy {found['strategy']}, and was not checked."
    if found["status"] == "capped":
        text += " The search ran out of work before it was done; a larger --budget goes further."
    if ties := [short(tie["policy"], tunes_qlt(found)) for tie in found["near_ties"]]:
        text += f" Too close to tell from it: {', '.join(ties[:8])}{' and more' * (len(ties) > 8)}."
    return text


def gains(found: Found) -> list[Block]:
    rows = [
        [
            "this policy",
            short(found["policy"], tunes_qlt(found)),
            measure(found["metrics"]["profit"]),
            "",
            "",
        ]
    ]
    missing = []
    for name, other in found["baselines"].items():
        if other is None:
            missing.append(BASELINES[name].removeprefix("best "))
            continue
        profit, gain = other["metrics"]["profit"], other["gain"]
        share = f"{gain['mean'] / profit['mean']:+.1%}" if profit["mean"] > 0 else ""
        policy = short(
            other["policy"], tunes_qlt(found) or other["policy"]["qlt"] != found["policy"]["qlt"]
        )
        rows.append([BASELINES[name], policy, measure(profit), measure(gain), share])
    blocks: list[Block] = [Table("", ["compared with", "policy", "profit", "gain", "%"], rows, 2)]
    if missing:
        allowed = "meets the targets within" if "targets" in found else "lies in"
        blocks.append(f"No {' or '.join(missing)} policy {allowed} the ranges.")
    return blocks


def metric(name: str, found: Found) -> str:
    return f"{measure(found, 100)} %" if name in SHARES else measure(found)


def metrics(found: Found) -> Table:
    rows = [
        [name, MEANINGS[name].format(unit=unit(found), units=units(found)), metric(name, value)]
        for name, value in found["metrics"].items()
    ]
    return Table("", ["metric", "meaning", "value"], rows, left=2)


def targets(found: Found) -> list[Block]:
    if "targets" not in found:
        return []
    rows = []
    for name, verdict in found["targets"].items():
        scale, sign = (100, " %") if name in SHARES else (1, "")
        limits = (
            f"at {'least' if side == 'min' else 'most'} {value * scale:.6g}{sign}"
            for side, value in found["limits"][name].items()
        )
        rows.append(
            [name, " and ".join(limits), VERDICTS[verdict], metric(name, found["metrics"][name])]
        )
    blocks: list[Block] = [Table("", ["target", "limit", "verdict", "value"], rows, left=3)]
    if (free := found.get("without_targets")) and found["status"] != "infeasible":
        cost = {"mean": -free["gain"]["mean"], "half_width": free["gain"]["half_width"]}
        blocks.append(
            "The targets cost nothing: this policy is the best without them too."
            if free["policy"] == found["policy"]
            else f"The targets cost {measure(cost)} per {unit(found)}: without them, "
            f"{short(free['policy'], tunes_qlt(found))} would earn "
            f"{measure(free['metrics']['profit'])}."
        )
    return blocks


def stations(found: Found) -> Table:
    rows = [[at["name"], f"{at['utilization'] * 100:.1f} %"] for at in found["stations"]]
    return Table("", ["station", "utilization"], rows)


def bottleneck(found: Found) -> str:
    name, capacity, demand, overloaded = found["bottleneck"].values()
    text = f"The bottleneck is {name}, with a capacity of {capacity:.4g} per {unit(found)}"
    if overloaded:
        hint = (
            " With so large a gap, check the units of the times." if demand > 3 * capacity else ""
        )
        return (
            f"{text}. Demand, at {demand:.4g}, exceeds that capacity, so some customers are lost "
            f"whatever the policy.{hint}"
        )
    return f"{text} against a demand of {demand:.4g}."


def method(found: Found) -> str:
    text = f"Evaluator {found['evaluator']}"
    if found["kind"] == "evaluate":
        if found["replications"] is None:
            return f"{text}, exact."
        length = (
            f"{count(found['replications'], 'replication')} of {found['customers']:,} customers"
        )
        confidence = f"{found['confidence'] * 100:g}% confidence"
        return f"{text}, seed {found['seed']}: {length}. Intervals are at {confidence}."
    text = (
        f"Run {found['run']}. {text}, strategy {found['strategy']}, seed {found['seed']}: "
        f"{count(found['policies'], 'policy', 'policies')} in {count(found['spent'], 'evaluation')}"
    )
    text += f" of {found['customers']:,} customers" if found["customers"] else ""
    text += f", {found['reused']:,} of them reused." if found["reused"] else "."
    if found["customers"]:
        confidence = found["guarantee"]["confidence"]
        text += (
            f" The figures come from fresh random numbers, with {confidence * 100:g}% intervals."
        )
    return text
