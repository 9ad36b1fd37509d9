"""A tuned or evaluated policy in plain words and tables. The terminal and the report share them."""

from typing import TypeAlias

from evaluators.model.metrics import DEFINED, SHARES
from studies.common.units import ALL_SECONDS, SECONDS, WORDS
from studies.records import Evaluation, PolicyRecord, Span, Tuning
from tuner.records import Interval
from tuner.strategies import BUILT_IN
from tuner.views.guarantee import Claim, Words, level
from tuner.views.layout import VERDICTS, Block, Table, at_most, count, measure

Assessed: TypeAlias = Tuning | Evaluation

POLICIES = Words("policy", "earns more", "earns more than {} beyond this one")
BASELINES = {
    "lost_sales": "best lost sales (LS)",
    "make_to_order": "best make to order (MTO)",
    "current": "current policy",
}


def unit(result: Assessed) -> str:
    return WORDS[result.time_unit]


def units(result: Assessed) -> str:
    return f"{unit(result)}s" if result.time_unit else "units of time"


def money(result: Assessed, amount: str) -> str:
    return priced(result.currency, amount)


def priced(currency: str | None, amount: str) -> str:
    """A sign goes before the figure, and a code after it."""
    if not (label := (currency or "").strip()):
        return amount
    if label[-1].isalpha() or label[-1] == ".":
        return f"{amount} {label}"
    return f"-{label}{amount[1:]}" if amount.startswith("-") else f"{label}{amount}"


def profit_unit(result: Assessed) -> str:
    return f"in {result.currency} per {unit(result)}" if result.currency else f"per {unit(result)}"


def backlog_counts(result: Assessed) -> str:
    return "items" if result.order_size > 1 else "orders"


def tunes_qlt(result: Assessed) -> bool:
    return isinstance(result, Tuning) and isinstance(result.space["qlt"], Span)


def form(result: Assessed) -> str:
    return "(s, c, QLT)" if tunes_qlt(result) else "(s, c)"


def short(policy: PolicyRecord, with_qlt: bool = False) -> str:
    quoted = f", {policy.qlt:.4g}" if with_qlt and policy.c else ""
    extra = [f"{name} {variable_value(value)}" for name, value in policy.extra.items()]
    return f"({policy.s}, {policy.c}{quoted})" + (f" with {listed(extra)}" if extra else "")


def variable_value(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:.4g}"


def extra_settings(policy: PolicyRecord) -> str:
    """A sentence that sets a plugin's extra variables, after a space; or nothing."""
    extra = [f"{name} to {variable_value(value)}" for name, value in policy.extra.items()]
    return f" Set {listed(extra)}." if extra else ""


def listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def duration(value: float, unit: str | None, working_days: bool = False) -> str:
    """In the longest unit up to a day of which it makes two, or a round number."""
    if not unit or not value:
        return f"{value:.4g} {unit or ''}".strip()
    seconds = value * ALL_SECONDS[unit]
    fitting = (x for x, size in reversed(SECONDS.items()) if seconds >= 2 * size or seconds == size)
    amount = seconds / SECONDS[natural := next(fitting, "s")]
    if natural == "d":
        return f"{amount:.3g} {'working ' * working_days}day{'s' * (amount != 1)}"
    return f"{amount:.3g} {natural}" + " on working days" * working_days


def advice(result: Assessed) -> str:
    return _stock_and_orders(result) + extra_settings(result.policy)


def _stock_and_orders(result: Assessed) -> str:
    s, c = result.policy.s, result.policy.c
    if not s and not c:
        return "Keep no stock and accept no orders."
    stock = f"Keep a base stock of {s:,}" if s else "Keep no stock"
    if not c:
        return f"{stock} and accept no orders during a stockout. The lead time does not matter."
    limit = f"up to {count(c, 'waiting order')}"
    if result.order_size > 1:
        limit = f"orders for up to {count(c, 'missing item')} in all"
    orders = f"accept {limit}" + (" during a stockout" if s else "")
    return f"{stock} and {orders}, quoting {_quote(result)}."


def _quote(result: Assessed) -> str:
    return f"a lead time of {duration(result.policy.qlt, result.time_unit, result.working_days)}"


def headline(result: Assessed) -> str:
    names = "(s, c, QLT)" if tunes_qlt(result) and result.policy.c else "(s, c)"
    policy = f"{names} = {short(result.policy, tunes_qlt(result))}"
    profit = f"{money(result, measure(result.profit))} per {unit(result)}"
    if isinstance(result, Evaluation):
        quote = f", quoting {_quote(result)}," if result.policy.c else ""
        return f"The policy {policy}{quote} earns {profit}."
    if result.status == "infeasible":
        return f"No policy found meets the targets. The nearest miss is {policy}, earning {profit}."
    return f"The best policy{'' if _vouched(result) else ' found'} is {policy}, earning {profit}."


def _vouched(result: Tuning) -> bool:
    return result.guarantee.kind != "none" and result.status == "done"


def claim(result: Tuning) -> Claim:
    guarantee = result.guarantee
    exact = guarantee.kind == "exact"
    return Claim(
        guarantee.within, exact, guarantee.confidence, bool(result.targets), result.strategy
    )


def sureness(result: Tuning) -> str:
    kind = result.guarantee.kind
    spans = [
        f"{name} from {span.low:,.10g} to {span.high:,.10g}"
        + (f" in steps of {span.step:.4g}" if span.step != 1 else "")
        for name, span in result.space.items()
        if isinstance(span, Span)
    ]
    if kind != "none" and result.status == "infeasible":
        text = "No policy can meet them." if kind == "exact" else "None was shown to meet them."
    else:
        text = claim(result).sentence(POLICIES, lambda within: money(result, at_most(within)))
    if kind != "none" and spans:
        text += f" This covers {', '.join(spans)}."
    text += caveats(result)
    if ties := [short(tie.policy, tunes_qlt(result)) for tie in result.near_ties]:
        text += (
            f" Too close to tell from it: {', '.join(ties[:8])}{' and more' if ties[8:] else ''}."
        )
    return text


def caveats(result: Tuning, remedy: bool = True) -> str:
    text, own = "", result.strategy.partition(",")[0].strip() in BUILT_IN
    if result.guarantee.kind != "none" and not own:
        text += f" That is the claim of the strategy {result.strategy}, and was not checked."
    if result.stopped and result.capped:
        text += " The timeout, or else the budget, stopped the search."
        text += " With a store, the same command goes on from there." if remedy else ""
    elif result.status == "capped":
        text += " The search ran out of work before it was done."
        text += f" {_way_on(result)}" * remedy
    return text + "".join(f" {sentence}" for sentence in rare_events(result))


def rare_events(result: Assessed) -> list[str]:
    """Say what the simulation saw too seldom, if that makes the intervals wide."""
    if not (rare := result.rare_events):
        return []
    causes = listed(rare.causes) or "its rarest events"
    amount = f"{money(result, at_most(rare.profit))} per {unit(result)}"
    return [
        f"The simulation was too short to measure the effect of {causes}. The means may leave "
        f"that out, so the intervals allow for it: up to {amount} of profit."
    ]


def _way_on(result: Tuning) -> str:
    within, spent = result.guarantee.within, max(result.spent, 25)
    if not within or result.customers is None or within <= result.tolerance:
        return f"A larger --budget, such as {4 * spent}, goes further."
    # A bound falls about as fast as the work grows, but more slowly at the end.
    more = min(100, max(2, within / result.tolerance) ** 1.5)
    return (
        f"Try --budget {float(f'{spent * more:.1g}'):.0f} to go further, or --tolerance "
        f"{at_most(within).replace(',', '')} if this bound will do."
    )


def gains(result: Tuning) -> list[Block]:
    rows = [
        [
            "this policy",
            short(result.policy, tunes_qlt(result)),
            measure(result.profit),
            "",
            "",
        ]
    ]
    missing = []
    for name, other in result.baselines.items():
        if other is None:
            missing.append(BASELINES[name].removeprefix("best "))
            continue
        profit, gain = other.profit, other.gain
        share = f"{gain.mean / profit.mean:+.1%}" if profit.mean > 0 else ""
        policy = short(other.policy, tunes_qlt(result) or other.policy.qlt != result.policy.qlt)
        rows.append([BASELINES[name], policy, measure(profit), measure(gain), share])
    blocks: list[Block] = [Table("", ["compared with", "policy", "profit", "gain", "%"], rows, 2)]
    if missing and result.stopped:
        blocks.append(f"No {' or '.join(missing)} policy was found within the ranges and the time.")
    elif missing:
        allowed = "meets the targets within" if result.targets else "lies in"
        blocks.append(f"No {' or '.join(missing)} policy {allowed} the ranges.")
    return blocks


def metric(name: str, value: Interval) -> str:
    return f"{measure(value, 100)} %" if name in SHARES else measure(value)


def metrics(result: Assessed) -> Table:
    rows = []
    for name, value in result.metrics.items():
        if name in DEFINED and (name != "scrap_rate" or value.mean):
            own = DEFINED[name]
            meaning = (result.order_size > 1 and own.in_items) or own.meaning
            meaning = meaning.format(unit=unit(result), units=units(result))
            rows.append([name, meaning, metric(name, value)])
        elif name in result.meanings:
            rows.append([name, result.meanings[name], measure(value)])
    return Table("", ["metric", "meaning", "value"], rows, left=2)


def cost_of_targets(result: Tuning) -> Interval | None:
    if not (free := result.without_targets) or result.status == "infeasible":
        return None
    return Interval(mean=-free.gain.mean + 0.0, half_width=free.gain.half_width)


def targets(result: Assessed) -> list[Block]:
    if not (result.targets and result.limits):
        return []
    rows = []
    for name, verdict in result.targets.items():
        scale, sign = (100, " %") if name in SHARES else (1, "")
        limits = (
            f"at {'least' if side == 'min' else 'most'} {value * scale:.6g}{sign}"
            for side, value in result.limits[name].items()
        )
        rows.append(
            [name, " and ".join(limits), VERDICTS[verdict], metric(name, result.metrics[name])]
        )
    blocks: list[Block] = [Table("", ["target", "limit", "verdict", "value"], rows, left=3)]
    if (
        isinstance(result, Tuning)
        and (free := result.without_targets)
        and (cost := cost_of_targets(result))
    ):
        blocks.append(
            "The targets cost nothing: this policy is the best without them too."
            if free.policy == result.policy
            else f"The targets cost {money(result, measure(cost))} per {unit(result)}: without "
            f"them, {short(free.policy, tunes_qlt(result))} would earn "
            f"{money(result, measure(free.profit))}."
        )
    return blocks


def stations(result: Assessed) -> Table:
    shares = (
        ["utilization", "blocked"] if any(at.blocked for at in result.stations) else ["utilization"]
    )
    rows = [
        [at.name, *(f"{(getattr(at, share) or 0) * 100:.1f} %" for share in shares)]
        for at in result.stations
    ]
    title = "" if result.bottleneck.source == "line" else "Without what the evaluator adds"
    return Table(title, ["station", *shares], rows)


def _figure(value: float, digits: int = 4) -> str:
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def bottleneck(result: Assessed) -> str:
    limit = result.bottleneck
    name, capacity, demand = limit.name, limit.capacity, limit.demand
    per = f"{'items ' if result.order_size > 1 else ''}per {unit(result)}"
    hours, unblocked = "", limit.unblocked or 0
    if limit.weekly_hours and result.time_unit:
        hours, per = f", which works {limit.weekly_hours:.4g} hours a week", "items a week"
        week = ALL_SECONDS["week"] / ALL_SECONDS[result.time_unit]
        capacity, demand, unblocked = (week * x for x in (capacity, demand, unblocked))
    text = f"The bottleneck is {name}{hours}, with a capacity of {_figure(capacity)} {per}"
    if limit.source == "evaluator":
        text = (
            f"By the evaluator {result.evaluator}, the line has a capacity of about "
            f"{_figure(capacity, 3)} {per}"
        )
    elif limit.source == "stations":
        text = f"Without what the evaluator adds, t{text[1:]}"
    elif limit.cause == "hours":
        text = f"Short hours limit the line. {text}"
    elif limit.cause == "buffer":
        text = (
            f"Blocking limits the line, most of all at the buffer in front of {limit.buffer}. The "
            f"bottleneck {name}{hours}{',' if hours else ''} could make {_figure(unblocked)} "
            f"{per}, but the line has a capacity of about {_figure(capacity, 3)}"
        )
    if limit.overloaded:
        hint = (
            " With so large a gap, check the units of the times." if demand > 3 * capacity else ""
        )
        return (
            f"{text}. Demand, at {_figure(demand)}, exceeds that capacity, so some customers are "
            f"lost whatever the policy.{hint}"
        )
    return f"{text} against a demand of {_figure(demand)}."


def method(result: Assessed) -> str:
    text = f"Evaluator {result.evaluator}"
    if isinstance(result, Evaluation):
        if result.replications is None:
            return f"{text}, exact."
        length = f"{count(result.replications, 'replication')} of {result.customers:,} customers"
        return f"{text}, seed {result.seed}: {length}. Intervals are at {level(result.confidence)}."
    text = (
        f"Run {result.run}. {text}, strategy {result.strategy}, seed {result.seed}: "
        f"{count(result.policies, 'policy', 'policies')} in {count(result.spent, 'evaluation')}"
    )
    text += f" of {result.customers:,} customers" if result.customers else ""
    text += f", {result.reused:,} of them reused." if result.reused else "."
    if result.customers:
        confidence = result.guarantee.confidence
        text += (
            f" The figures come from fresh random numbers, with {confidence * 100:g}% intervals."
        )
    return text
