"""The factors that would bring a basis into line with its experience.

A ratio of actual to expected is not yet such a factor. Twice the force of mortality gives less
than twice the deaths, and more claims give more deaths among those who began the period active. So
the factors are solved for together, as those under which every move would have been expected.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from valuation.analysis.change.counting import EXIT, LAPSED, expected_moves
from valuation.analysis.change.credibility import VARIANCE, blended, rated
from valuation.analysis.change.experience import MOVE, Observed
from valuation.analysis.stress.shocks import NEARLY_CERTAIN
from valuation.bases.adjustments import with_factors
from valuation.engine.inputs.rates import possible_moves
from valuation.model.adjustment import Adjustment
from valuation.model.arrays import BoolArray, FloatArray
from valuation.model.basis import Basis, Lapse, Time
from valuation.model.coded_warning import coded
from valuation.model.states import DEAD

DECIMALS = 4
MOST_ROUNDS = 25
#: A factor this far above its ratio has no finite value, as when every life in a state has died.
_RUNAWAY = 4
#: A secant flatter than this is taken for the pull of the other factors.
_FLATTEST = 0.3


@dataclass(frozen=True, eq=False)
class Suggestion:
    """`factors` has a row for each transition, and one for lapses, whose `from_state` is null.

    It goes on with `actual`, `expected`, `ratio`, `credibility`, the factor `observed`, and the
    `factor` suggested.
    """

    factors: pl.DataFrame
    warnings: tuple[str, ...]


def suggest_factors(observed: Observed, basis: Basis) -> Suggestion:
    """From the lives that were counted on `basis`."""
    counts = observed.counts.filter(basis=basis.name)
    moves, warnings = _estimable(observed, counts, basis)

    def by_rate(rows: pl.DataFrame, *sums: str) -> pl.DataFrame:
        rows = observed.seen_as(rows).join(moves, on=MOVE)
        return rows.group_by("rate").agg(pl.sum(*sums)).sort("rate")

    sums = ["actual", "expected", *(["lives", VARIANCE] if observed.study.weight else [])]
    rates = rated(by_rate(counts, *sums).filter(pl.col("expected") > 0), observed.study.confidence)
    if observed.study.weight is None:
        rates = rates.cast({"actual": pl.Int64})
    named = moves.unique("rate").select("rate", from_state="origin", to_state="target")
    rates = rates.join(named, on="rate", maintain_order="left")
    if rates.is_empty():
        return Suggestion(_suggested(rates, np.zeros(0)), tuple(warnings))

    whole = observed.seen_as(counts).group_by(MOVE).agg(pl.sum("expected"))
    usual = _of_sample(observed, basis)

    def expected(factors: FloatArray) -> FloatArray:
        """The whole book's expectation, moved in the proportion in which the sample's moves."""
        trial = _of_sample(observed, _with(basis, rates, factors)).rename({"sampled": "trial"})
        both = whole.join(usual, on=MOVE, how="left").join(trial, on=MOVE, how="left")
        change = (pl.col("trial").fill_null(0) / pl.col("sampled")).fill_null(1)
        moved = both.with_columns(pl.col("expected") * change).join(moves, on=MOVE)
        totals = rates.select("rate").join(
            moved.group_by("rate").agg(pl.sum("expected")), on="rate", maintain_order="left"
        )
        return totals["expected"].to_numpy()

    factors, unsolved = _solved(rates, expected)
    for origin, target in rates.filter(unsolved).select(MOVE).iter_rows():
        warnings.append(coded("factor-unsolved", move=move_name(origin, target)))
    return Suggestion(_suggested(rates, factors), tuple(warnings))


def _solved(
    rates: pl.DataFrame, expected: Callable[[FloatArray], FloatArray]
) -> tuple[FloatArray, BoolArray]:
    """The factors that give the actual moves, by secants in logarithms; and where none does.

    Each move depends mostly on its own factor, so each factor follows its own secant.
    """
    actual, ratios, trust = (rates[name].to_numpy() for name in ("actual", "ratio", "credibility"))
    tried, gave = np.ones(rates.height), rates["expected"].to_numpy()
    factors, most = ratios, _RUNAWAY * np.maximum(ratios, 1)
    for _ in range(MOST_ROUNDS):
        found = expected(factors)
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = np.nan_to_num(np.log(found / gave) / np.log(factors / tried), nan=1)
            steps = np.nan_to_num(actual / found, posinf=1) ** (1 / np.clip(slopes, _FLATTEST, 1))
        tried, gave, factors = factors, found, np.minimum(factors * steps, most)
        unsettled = trust * np.abs(factors - tried) > 10.0**-DECIMALS
        if not unsettled.any():
            break
    unsolved = (factors >= most) | (unsettled & (factors > tried))
    return np.where(unsolved, ratios, factors), unsolved


def move_name(origin: str | None, target: str) -> str:
    """Words for a row of `Suggestion.factors`."""
    return "lapses" if origin is None else f"{origin} to {target}"


def adjustment_of(name: str, origin: str, target: str, factor: float, time: Time) -> Adjustment:
    """At the oldest ages a yearly table has no room for a rise, so that is capped."""
    cap = time is Time.ANNUAL and factor > 1
    return Adjustment(name=name, origins=(origin,), targets=(target,), factor=factor, cap=cap)


def lapse_of(lapse: Lapse, factor: float) -> Lapse:
    """Each yearly rate times the factor."""
    rates = tuple(min(round(rate * factor, 10), NEARLY_CERTAIN) for rate in lapse.rates)
    return lapse.model_copy(update={"rates": rates})


def _suggested(rates: pl.DataFrame, factors: FloatArray) -> pl.DataFrame:
    shown = rates.select(*MOVE, "actual", "expected", "ratio", "credibility")
    shown = shown.with_columns(observed=pl.Series(factors))
    return shown.with_columns(factor=blended(pl.col("observed")).round(DECIMALS))


def _estimable(
    observed: Observed, counts: pl.DataFrame, basis: Basis
) -> tuple[pl.DataFrame, list[str]]:
    """Each `MOVE` that tells of a `rate`, whose `origin` and `target` it gives; and warnings."""
    names, warnings = basis.states.names, list[str]()
    lapsing = set(counts.filter(pl.col("expected") > 0, to_state=LAPSED)["from_state"])
    rows: list[tuple[str, str, int, str | None, str]] = []
    for rate, (left, entered) in enumerate(np.argwhere(possible_moves(basis))):
        origin, target = names[left], names[entered]
        if target != DEAD or observed.has_causes:
            rows.append((origin, target, rate, origin, target))
        elif origin not in lapsing:
            rows.append((origin, EXIT, rate, origin, target))
    if observed.has_causes:
        rows += [(origin, LAPSED, len(names) ** 2, None, LAPSED) for origin in names[:-1]]
    elif lapsing:
        warnings.append(coded("suggestion-without-causes", state=", ".join(sorted(lapsing))))
    seen = observed.seen_as(counts).group_by(MOVE).agg(pl.sum("lives", "expected")).sort(MOVE)
    unforeseen = seen.filter(pl.col("lives") > 0, pl.col("expected") == 0, pl.col(MOVE[1]) != EXIT)
    for origin, target, lives, _ in unforeseen.iter_rows():
        warnings.append(
            coded("move-without-rate", count=int(lives), move=move_name(origin, target))
        )
    schema = dict.fromkeys(MOVE, pl.String) | {"rate": pl.Int64}
    schema |= {"origin": pl.String, "target": pl.String}
    return pl.DataFrame(rows, schema=schema, orient="row"), warnings


def _with(basis: Basis, rates: pl.DataFrame, factors: Sequence[float] | FloatArray) -> Basis:
    adjustments = []
    for (origin, target), factor in zip(rates.select(MOVE).iter_rows(), factors, strict=True):
        if origin is None:
            basis = replace(basis, lapse=lapse_of(basis.lapse, float(factor)))
        else:
            adjustments.append(adjustment_of("trial", origin, target, float(factor), basis.time))
    return replace(basis, transitions=with_factors(basis.transitions, basis.time, adjustments)[0])


def _of_sample(observed: Observed, basis: Basis) -> pl.DataFrame:
    def by_period() -> Iterator[pl.DataFrame]:
        for one in observed.samples:
            if (book := one.lives.filter(basis=basis.name)).height:
                yield expected_moves(book, one.products, basis, one.span, ["from_state"])

    return observed.seen_as(pl.concat(by_period())).group_by(MOVE).agg(sampled=pl.sum("expected"))
