"""A tuned policy as a decision: what to change, what that is worth, and how sure it is."""

import math

from studies.records import Measured, PolicyRecord, Rival, Survey, Tuning
from studies.views import input_uncertainty, wording
from studies.views.yearly import Period
from tuner.records import Interval
from tuner.views.layout import Block, Fact, Facts, count, rounded

SERVICE = {
    "fill_rate": "Customers served from stock",
    "served_share": "Customers not lost",
    "on_time": "Sales on time",
}
MOST_DECIMALS = 3


def baseline(result: Tuning) -> tuple[str, Rival | None]:
    if today := result.baselines.get("current"):
        return "current", today
    sales = result.baselines.get("lost_sales")
    return "lost_sales", None if sales and sales.policy == result.policy else sales


def _is_clear(gain: Interval) -> bool:
    return abs(gain.mean) > (gain.half_width or 0)


def _misses_targets(result: Tuning, policy: Measured) -> bool:
    return any(
        not sides.get("min", -math.inf) <= policy.metrics[name].mean <= sides.get("max", math.inf)
        for name, sides in (result.limits or {}).items()
    )


def _stays(result: Tuning) -> bool:
    """Whether today's policy is the one to keep."""
    if not (today := result.baselines.get("current")):
        return False
    gains = today.gain.mean > 0 and _is_clear(today.gain)
    return today.policy == result.policy or not (gains or _misses_targets(result, today))


def worth(result: Tuning) -> list[str]:
    """The gain in a sentence, if there is a year to count it in."""
    if not result.time_unit or result.status == "infeasible" or not (text := _gain(result)):
        return []
    today = result.baselines.get("current")
    if today and _stays(result) and today.gain.mean < 0 and _is_clear(today.gain):
        return [f"{text} So keep today's policy."]
    return [text]


def _gain(result: Tuning) -> str:
    (name, other), period = baseline(result), Period(result)
    if not other or other.policy == result.policy:
        return ""
    rival = (
        "today's policy"
        if name == "current"
        else "lost sales, the best policy that takes no orders"
    )
    if not _is_clear(other.gain):
        return f"Its profit cannot be told from that of {rival}."
    amount = f"{period.size(other.gain)} {period.per}"
    if other.gain.mean > 0:
        return f"That gains {amount} over {rival}."
    reason = ", which misses the targets" if _misses_targets(result, other) else ""
    return f"That earns {amount} less than {rival}{reason}."


def _quote(result: Tuning, policy: PolicyRecord) -> str:
    return wording.duration(policy.qlt, result.time_unit, result.working_days)


def _changes(result: Tuning, old: PolicyRecord) -> str:
    new, changes = result.policy, []
    values: list[tuple[str, float, float]] = [
        ("the base stock", old.s, new.s),
        ("the backlog limit", old.c, new.c),
        *((name, old.extra[name], value) for name, value in new.extra.items()),
    ]
    for what, before, after in values:
        if before != after:
            verb = "raise" if after > before else "lower"
            start, end = wording.variable_value(before), wording.variable_value(after)
            changes.append(f"{verb} {what} from {start} to {end}")
    if new.c and old.c and not math.isclose(old.qlt, new.qlt):
        changes.append(f"quote {_quote(result, new)} in place of {_quote(result, old)}")
    text = wording.listed(changes)
    return f"{text[:1].upper()}{text[1:]}."


def headline(result: Tuning) -> str:
    if result.status == "infeasible":
        return wording.headline(result)
    period, today = Period(result), result.baselines.get("current")
    if today and _stays(result):
        same = wording.short(today.policy) == wording.short(result.policy)
        cause = (
            "It is the best that was found." if same else "No policy found is shown to earn more."
        )
        return f"Keep today's policy. {cause}"
    earns = f"It earns {period.about(result.profit)} {period.per}."
    action = _changes(result, today.policy) if today else wording.advice(result)
    return f"{action} {_gain(result) or earns}"


def rule(result: Tuning, survey: Survey) -> str:
    today = result.baselines.get("current")
    policy = today.policy if today and _stays(result) else result.policy
    return _floor_rule(result, survey, policy) + wording.extra_settings(policy)


def _floor_rule(result: Tuning, survey: Survey, policy: PolicyRecord) -> str:
    if not policy.s and not policy.c:
        return "On the floor: make nothing, since no policy earns more than its costs."
    scrap = " or scrapped" if any(at.scrap for at in survey.stations) else ""
    stock = (
        f"hold {count(policy.s, 'item')} in stock and in work together"
        if policy.s
        else "hold no stock"
    )
    text = (
        f"On the floor: {stock}, and release one new part to {survey.stations[0].name} for each "
        f"item sold{', ordered' if scrap else ' or ordered'}{scrap}. "
    )
    if not policy.c:
        return text + "When the stock runs out, take no orders."
    limit = f"{count(policy.c, 'item')} owed" if result.order_size > 1 else f"{policy.c:,} waiting"
    same = _other_limit(result, survey) if policy == result.policy else ""
    when = "When the stock runs out, quote" if policy.s else "Quote"
    return f"{text}{when} {_quote(result, policy)} and take orders, up to {limit}.{same}"


def _other_limit(result: Tuning, survey: Survey) -> str:
    """Another backlog limit, if one is shown to do as well with the recommended base stock."""
    today = result.baselines.get("current")
    land = survey.landscape
    if today and today.policy.c != result.policy.c and land.same_backlog:
        return f" Today's limit of {today.policy.c:,} would do as well."
    if land.least_backlog < result.policy.c:
        return f" A limit of {land.least_backlog:,} would do about as well."
    return ""


def facts(result: Tuning, survey: Survey) -> Facts:
    (name, other), period = baseline(result), Period(result)
    before = "today" if name == "current" else "with lost sales"
    if not other or result.status == "infeasible":
        cards = [
            Fact(f"Profit {period.per}", period.about(result.profit), period.doubt(result.profit))
        ]
    else:
        note = period.doubt(other.gain)
        if result.data_error and (gain := result.data_error.gain) and gain.high > gain.low:
            note = f"{input_uncertainty.between(result, gain, period)}, given the data"
        note = note or f"on a profit of {period.about(other.profit)}"
        cards = [Fact(f"Gain {period.per}", period.about(other.gain), note)]
        cards += _stock(result, other, survey, before)
    if cost := wording.cost_of_targets(result):
        names = wording.listed([name.replace("_", " ") for name in result.targets or ()])
        cards.append(Fact(f"Cost of the targets {period.per}", period.about(cost), f"on {names}"))
    for metric, label in SERVICE.items():
        if metric in result.metrics:
            then = other and f"{percent(other.metrics[metric])} {before}"
            cards.append(Fact(label, percent(result.metrics[metric]), then or ""))
    return Facts(cards)


def _stock(result: Tuning, other: Rival, survey: Survey, before: str) -> list[Fact]:
    if "inventory" not in result.metrics:
        return []
    now, then = (x.metrics["inventory"].mean for x in (result, other))

    def items(value: float) -> str:
        return f"{value:,.{0 if abs(then - now) >= 10 or value == round(value) else 1}f}"

    note = f"{items(then)} {before}, {items(now)} after"
    if survey.unit_value:
        value = Interval(mean=abs(then - now) * survey.unit_value, half_width=0)
        note = f"worth {wording.money(result, rounded(value)[0])}; {note}"
    label = "Stock freed" if then >= now else "Stock added"
    return [Fact(label, f"{items(abs(then - now))} items", note)]


def percent(share: Interval) -> str:
    """With two figures of what is missing from the whole, as far as those are known."""
    missing, width = 100 * (1 - share.mean), 100 * (share.half_width or 0)
    if missing < 1e-9:
        return "100%"
    decimals = 1 - math.floor(math.log10(missing))
    decimals = min(decimals, -math.floor(math.log10(width))) if width else decimals
    decimals = min(max(decimals, 0), MOST_DECIMALS)
    if round(missing, decimals) == 0:
        return f"over {100 - 10.0**-decimals:.{decimals}f}%"
    return f"{100 * share.mean:.{decimals}f}%"


def sureness(result: Tuning, survey: Survey) -> list[Block]:
    period = Period(result)
    if result.status == "infeasible" or result.guarantee.kind == "none":
        text = wording.sureness(result)
    else:
        text = wording.claim(result).sentence(wording.POLICIES, period.rate_at_most)
        if (other := baseline(result)[1]) and (width := period.doubt(other.gain)):
            text += f" The gain is good to {width}."
        text += wording.caveats(result, remedy=False)
    data = input_uncertainty.paragraphs(result, yearly=True)
    if not survey.measured:
        data = [
            "That takes the inputs as exact. To count their error, and to learn what to measure "
            "next, give the study its samples, or the number of observations n behind each input."
        ]
    return [text, *data, *year(result, survey.has_hours)]


def year(result: Tuning, has_hours: bool) -> list[str]:
    if has_hours or not result.time_unit:
        return []
    return [
        "The study gives no working hours, so a year is 365 days round the clock. If the line "
        "works less, give its hours, or scale the yearly figures down."
    ]


def left_out(result: Tuning) -> str:
    if result.evaluator not in ("analytic", "compiled", "simpy"):
        return f"What is modelled is up to the evaluator {result.evaluator}, which was not checked."
    return (
        "Not modelled: other products, setups, batches, transport times, shared operators, "
        "holidays, shortages of raw material, rework that goes back to an earlier station, and "
        "demand with a trend or a season. The figures are long-run averages, and leave out the "
        "cost of making the change."
    )
