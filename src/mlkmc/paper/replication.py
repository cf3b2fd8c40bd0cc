"""The table of verdicts."""

from collections.abc import Mapping, Sequence
from typing import Any

from mlkmc.analysis.measures import Statistics
from mlkmc.paper.claims import Claim, paper_claims
from mlkmc.paper.theory_claims import theory_claims
from mlkmc.render.tables import Table


def _verdicts(claims: Sequence[Claim]) -> Table:
    held = sum(bool(claim.holds) for claim in claims)
    return Table(
        f"Replication of arXiv:1208.0730: {held} of {len(claims)} claims hold",
        ["item", "the paper says", "we find", "test", "verdict"],
        [[*claim[:4], "holds" if claim.holds else "DOES NOT HOLD"] for claim in claims],
        [
            "An exit time holds if it differs from ours by no more than the two 95% intervals, "
            "added in quadrature. A solved mean has no interval, and takes the place of the "
            "sampled one. About one such test in twenty fails by chance.",
            "Ratios of CPU times depend on the machine. Our null_event keeps its fields up to "
            "date, so it is a harder baseline than the paper's.",
        ],
    )


def replication_paper(statistics: Statistics, printed: Mapping[str, Any]) -> Table:
    return _verdicts(list(paper_claims(statistics, printed)))


def replication(statistics: Statistics, printed: Mapping[str, Any]) -> Table:
    return _verdicts([*paper_claims(statistics, printed), *theory_claims(statistics)])
