"""The table of verdicts."""

from collections.abc import Mapping, Sequence
from typing import Any

from mlkmc.analysis.measures import Statistics
from mlkmc.paper.claims import Claim, paper_claims
from mlkmc.paper.theory_claims import theory_claims
from mlkmc.paper.timing import SPREAD
from mlkmc.render.tables import Table


def verdict(claim: Claim) -> str:
    if claim.holds is None:
        return "too close to call"
    return "holds" if claim.holds else "DOES NOT HOLD"


def _verdicts(claims: Sequence[Claim]) -> Table:
    held, close = sum(bool(c.holds) for c in claims), sum(c.holds is None for c in claims)
    undecided = f", and {close} {'are' if close > 1 else 'is'} too close to call" * bool(close)
    return Table(
        f"Replication of arXiv:1208.0730: {held} of {len(claims)} claims hold{undecided}",
        ["item", "the paper says", "we find", "test", "verdict"],
        [[*claim[:4], verdict(claim)] for claim in claims],
        [
            "An exit time holds if it differs from ours by no more than the two 95% intervals, "
            "added in quadrature. A solved mean has no interval, and takes the place of the "
            "sampled one. About one such test in twenty fails by chance.",
            f"A ratio of CPU times has an interval of a factor {SPREAD:g} either way, for the "
            "machine's noise. A claim is too close to call if its limit lies in the interval. Our "
            "null_event keeps its fields up to date, so it is a harder baseline than the paper's.",
        ],
    )


def replication_paper(statistics: Statistics, printed: Mapping[str, Any]) -> Table:
    return _verdicts(list(paper_claims(statistics, printed)))


def replication(statistics: Statistics, printed: Mapping[str, Any]) -> Table:
    return _verdicts([*paper_claims(statistics, printed), *theory_claims(statistics)])
