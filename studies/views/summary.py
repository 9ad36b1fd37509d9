"""The sentences about one tuned or evaluated policy, which the terminal and the report share.

They say what the policy is and earns, what the search guarantees, and how the figures were made.
A policy is (s, c, qlt): a base stock, a base backlog and a quoted lead time.
A guarantee's `within` is its bound on the optimality gap.
"""

from evaluators.model.products import qualified
from studies.capacity_records import Capacity
from studies.records import (
    AnyTuning,
    Evaluation,
    MeasuredProducts,
    ProductsEvaluation,
    ProductsTuning,
    Span,
    Tuning,
)
from studies.views import wording
from studies.views.designs import search
from studies.views.wording import AnyResult, PolicyResult
from studies.views.yearly import Period
from tuner.strategies import BUILT_IN
from tuner.views.guarantee import Claim, GuaranteeWords, format_confidence
from tuner.views.layout import format_count, format_estimate, format_upper_bound

# How the sentence of a guarantee speaks of policies.
POLICY_WORDS = GuaranteeWords(
    rival="policy",
    better="earns more",
    better_by="earns more than {} beyond this one",
    rivals="policies",
    block="product",
    objective="profit",
)
# And of designs, each of which has its own policy.
DESIGN_WORDS = POLICY_WORDS._replace(rival="design", rivals="designs")
WIDER_TOLERANCES = {
    "shortfall": "at most about 3% of what stock, waiting and lost sales still cost",
    "data_error": "at most a tenth of the error of the data",
}
MOST_TIES_NAMED = 8
MOST_RANGES_NAMED = 8  # of the variables of products


def headline(result: PolicyResult) -> str:
    """Return the first sentence of a result, which names the policy and its profit."""
    with_qlt = wording.tunes_qlt(result)
    notation = "(s, c)"
    if with_qlt and result.policy.c:
        notation = "(s, c, QLT)"
    policy = f"{notation} = {wording.policy_text(result.policy, with_qlt)}"
    profit = money_rate(result, format_estimate(result.profit))
    if isinstance(result, Evaluation):
        if result.policy.c:
            return f"The policy {policy}, quoting {_lead_time(result)}, earns {profit}."
        return f"The policy {policy} earns {profit}."
    if result.status == "infeasible":
        return f"No policy found meets the targets. The nearest miss is {policy}, earning {profit}."
    return f"{best_policy(result)} is {policy}, earning {profit}."


def best_policy(result: AnyTuning) -> str:
    """Name the answer. It is only the best "found" unless a finished search bounds the gap."""
    text = "On this line, the best policy" if result.design else "The best policy"
    if result.guarantee.kind in ("exact", "statistical") and result.status == "done":
        return text
    return f"{text} found"


def money_rate(result: AnyResult, amount: str) -> str:
    """Return an amount with its currency and its unit of time, such as "€40 per hour"."""
    return f"{wording.money(result, amount)} per {wording.unit(result)}"


def _lead_time(result: PolicyResult) -> str:
    return f"a lead time of {wording.quoted_lead_time(result, result.policy)}"


def advice(result: PolicyResult) -> str:
    """Return the policy as an instruction, such as "Keep a base stock of 11 and accept …"."""
    return _stock_and_orders(result) + wording.extra_settings(result.policy)


def _stock_and_orders(result: PolicyResult) -> str:
    """Return the instruction for s, c and the quoted lead time."""
    s = max(result.policy.stocks)
    c = result.policy.c
    if not s and not c:
        return "Keep no stock and accept no orders."
    stock = "Keep no stock"
    if isinstance(result.policy.s, list):
        stock = "Keep each month's base stock, as below,"
    elif s:
        stock = f"Keep a base stock of {s:,}"
    if not c:
        return f"{stock} and accept no orders during a stockout. The lead time does not matter."

    if result.order_size > 1:
        orders = f"accept orders for up to {format_count(c, 'missing item')} in all"
    else:
        orders = f"accept up to {format_count(c, 'waiting order')}"
    if s:
        orders += " during a stockout"
    return f"{stock} and {orders}, quoting {_lead_time(result)}."


def claim(result: AnyTuning) -> Claim:
    """Return a run's guarantee in the form that `tuner` can put into words."""
    guarantee = result.guarantee
    exact = guarantee.kind == "exact"
    local = guarantee.kind == "local" and not guarantee.window
    if guarantee.neighbours is not None:
        exact = result.customers is None
        local = False
    has_targets = bool(target_verdicts(result))
    spans = guarantee.window or {}
    window = [_range_text(name, spans[name]) for name in spans if _was_tuned(result, name)]
    return Claim(
        guarantee.within,
        exact,
        guarantee.confidence,
        has_targets,
        result.strategy,
        local,
        wording.listed(window),
        guarantee.neighbours,
    )


def guarantee_words(result: AnyTuning) -> GuaranteeWords:
    """Return how a run's guarantee names the rivals of its answer."""
    return DESIGN_WORDS if result.design else POLICY_WORDS


def _was_tuned(result: AnyTuning, name: str) -> bool:
    return isinstance(result.space[name], Span)


def target_verdicts(result: AnyResult) -> dict[str, str]:
    """Return the verdict on each target: those on totals, and then any like `Hinge.fill_rate`."""
    verdicts = dict(result.targets or {})
    if isinstance(result, MeasuredProducts):
        for product in result.products:
            for metric, verdict in (product.targets or {}).items():
                verdicts[qualified(product.name, metric)] = verdict
    return verdicts


def guarantee_paragraph(result: AnyTuning) -> str:
    """Return what the search guarantees, over which ranges, with its caveats and near ties."""
    text = _guarantee_sentence(result)
    ranges = _searched_ranges(result)
    if isinstance(result, ProductsTuning) and len(ranges) > MOST_RANGES_NAMED:
        ranges = [f"the ranges of {len(ranges):,} variables, which the JSON gives under space"]
    covered = ", ".join(ranges)
    if result.designs:
        text = f"{search.effort(result.designs)} {text}"
        covered = ", each with ".join(filter(None, [search.all_of(result.designs), covered]))
    if result.guarantee.kind not in ("none", "local") and covered:
        text += f" This covers {covered}."
    text += caveats(result)
    if isinstance(result, Tuning):
        text += _near_ties(result)
    return text


def _guarantee_sentence(result: AnyTuning) -> str:
    """Return the bound on the optimality gap or, if no policy met the targets, what was shown."""
    kind = result.guarantee.kind
    if kind != "none" and result.status == "infeasible":
        if kind == "exact":
            return "No policy can meet them."
        return "None was shown to meet them."

    def as_money(gap: float) -> str:
        if isinstance(result, Tuning):
            return wording.money(result, format_upper_bound(gap))
        amount = money_rate(result, format_upper_bound(gap))
        if not result.time_unit:
            return amount
        return f"{Period(result).upper_bound_per_period(gap)} ({amount})"

    return claim(result).sentence(guarantee_words(result), as_money)


def _searched_ranges(result: AnyTuning) -> list[str]:
    """Return a phrase such as "s from 0 to 40" for each variable that was not fixed."""
    return [
        _range_text(name, result.span(name)) for name in result.space if _was_tuned(result, name)
    ]


def _range_text(name: str, span: Span) -> str:
    if span.low == span.high:
        return f"{name} at {span.low:,.10g}"
    text = f"{name} from {span.low:,.10g} to {span.high:,.10g}"
    if span.step != 1:
        text += f" in steps of {span.step:.4g}"
    return text


def _near_ties(result: Tuning) -> str:
    """Return a sentence on the policies that may be as good, after a space; or "" if none."""
    with_qlt = wording.tunes_qlt(result)
    ties = [wording.policy_text(tie.policy, with_qlt) for tie in result.near_ties]
    if not ties:
        return ""
    named = ", ".join(ties[:MOST_TIES_NAMED])
    if len(ties) > MOST_TIES_NAMED:
        named += " and more"
    where = " on this line" if result.design else ""
    return f" Too close to tell from it{where}: {named}."


def caveats(result: AnyTuning | Capacity, remedy: bool = True) -> str:
    """Return the sentences that qualify a guarantee, each after a space.

    Args:
        result: The run.
        remedy: Whether to say also how a search that was cut short can be taken further.
    """
    sentences = []
    strategy_name = result.strategy.partition(",")[0].strip()  # its options follow the comma
    if result.guarantee and result.guarantee.kind != "none" and strategy_name not in BUILT_IN:
        sentences.append(
            f"That is the claim of the strategy {result.strategy}, and was not checked."
        )
    if result.stopped and result.capped:
        sentences.append("The timeout, or else the budget, stopped the search.")
        if remedy:
            sentences.append("With a store, the same command goes on from there.")
    elif result.status == "capped" and result.guarantee and result.guarantee.for_coarse_line:
        if result.capped:
            sentences.append("The search ran out of work before it was done.")
        else:
            sentences.append("The bound is wide, since the real line is unlike the one searched.")
        if remedy:
            sentences.append("--evaluator compiled simulates every item, which takes far longer.")
    elif result.status == "capped":
        sentences.append("The search ran out of work before it was done.")
        if remedy:
            sentences.append(_budget_advice(result))
    if not isinstance(result, Capacity):
        sentences += _wider_tolerance(result, remedy)
        sentences += rare_events(result)
    return "".join(f" {sentence}" for sentence in sentences)


def _wider_tolerance(result: AnyTuning, remedy: bool) -> list[str]:
    """Return sentences on why the search stopped short of a closer bound, if it did."""
    sentences = []
    if allowance := result.guarantee.for_coarse_line:
        amount = money_rate(result, format_upper_bound(allowance))
        sentences.append(
            f"The search ran on a coarse model of the line. The bound allows {amount} for that, "
            "and is not proved for the real line."
        )
    if result.tolerance_of and result.status == "done":
        sentences.append(
            f"The search settled for this bound, which is {WIDER_TOLERANCES[result.tolerance_of]}."
        )
        if remedy:
            sentences.append(
                "--tolerance insists on a closer bound, in profit per unit of time, and may take "
                "far longer."
            )
    return sentences


def rare_events(result: AnyResult) -> list[str]:
    """Return a paragraph on what the simulation saw too seldom, if that widened the intervals."""
    rare = result.rare_events
    if not rare:
        return []
    causes = wording.listed(rare.causes) or "its rarest events"
    amount = money_rate(result, format_upper_bound(rare.profit))
    return [
        f"The simulation was too short to measure the effect of {causes}. The means may leave "
        f"that out, so the intervals allow for it: up to {amount} of profit."
    ]


def _budget_advice(result: AnyTuning | Capacity) -> str:
    """Suggest a budget with which a search that ran out of work might reach its tolerance."""
    gap_bound = result.guarantee.within if result.guarantee else None
    is_exact = not isinstance(result, Capacity) and result.customers is None
    spent = max(result.spent, 25)  # so that even a tiny run is told of a useful budget
    if not gap_bound or is_exact or not result.tolerance or gap_bound <= result.tolerance:
        return f"A larger --budget, such as {4 * spent}, goes further."

    # A bound falls about as fast as the work grows, but more slowly at the end.
    shortfall = max(2, gap_bound / result.tolerance)
    growth = min(100, shortfall**1.5)
    budget = wording.to_figures(spent * growth, 1)
    tolerance = format_upper_bound(gap_bound).replace(",", "")
    return (
        f"Try --budget {budget:.0f} to go further, or --tolerance {tolerance} if this bound "
        "will do."
    )


def method(result: AnyResult) -> str:
    """Return a paragraph on how the figures were made: the evaluator, the seed and the effort."""
    if isinstance(result, Evaluation | ProductsEvaluation):
        return _evaluation_method(result)
    return _tuning_method(result)


def _evaluation_method(result: Evaluation | ProductsEvaluation) -> str:
    if result.replications is None:
        return f"Evaluator {result.evaluator}, exact."
    effort = f"{format_count(result.replications, 'replication')} of {result.customers:,} customers"
    return (
        f"Evaluator {result.evaluator}, seed {result.seed}: {effort}. "
        f"Intervals are at {format_confidence(result.confidence)}."
    )


def _tuning_method(result: AnyTuning) -> str:
    policies = format_count(result.policies, "policy", "policies")
    evaluations = format_count(result.spent, "evaluation")
    text = (
        f"Run {result.run}. Evaluator {result.evaluator}, strategy {result.strategy}, "
        f"seed {result.seed}: {policies} in {evaluations}"
    )
    if result.customers and not result.guarantee.for_coarse_line:
        text += f" of {result.customers:,} customers"
    if result.reused:
        text += f", {result.reused:,} of them reused"
    text += "."
    if result.customers:
        percent = result.guarantee.confidence * 100
        text += f" The figures come from fresh random numbers, with {percent:g}% intervals."
    return text
