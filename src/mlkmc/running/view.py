"""How an experiment's variables are pooled over samples, and drawn. No simulation depends on it."""

from collections.abc import Mapping
from typing import NamedTuple


class Shown(NamedTuple):
    """One variable."""

    # Where
    against: str = ""  # what it is a curve against
    in_table: bool = True
    against_sweep: bool = True  # whether one that is in the table is also drawn against a sweep
    hidden_by: str = ""  # a variable that says the same better
    hidden_if_flat: str = ""  # another curve, beside which it is left out if it never changes
    hidden_if_zero: bool = False
    of_whole_run: bool = False  # it sums a run's curves up, and replaces them along a sweep
    # How it is drawn
    scale: str = ""  # share, positive or log; left out, its values decide
    placed_by: str = ""  # a prefix to `against`, for a variable with places of its own
    no_value: str = "no value"  # what an empty panel says
    title_estimate: str = ""  # a variable whose mean and interval head its panel
    is_symmetric: bool = False  # in its two dimensions
    resolution: float = 0.0  # if given, a wider interval may mark it as lost in noise
    activated: str = ""  # "1" or "T": it has an Arrhenius plot, once it is multiplied by this
    # How it is pooled
    over: tuple[str, ...] = ()  # the labels that it runs over, without which it was averaged
    void_where: str = ""  # a flag, which leaves no mean if any sample has it
    is_skewed: bool = False  # it is positive, with a long tail: its interval is wider for that
    ratio_of: tuple[str, ...] = ()  # two variables, whose means are divided in place of its own


class View(NamedTuple):
    """What the summary table and the standard figure show. Absent variables are passed over."""

    variables: Mapping[str, Shown]
    density_of: str = ""  # the variable whose distribution over samples is `density`
    autocorrelation_of: str = ""
    has_errors: bool = False  # whether NAME_error is each sample's own standard error

    def of(self, name: str) -> Shown:
        return self.variables.get(name, Shown(in_table=False))

    @property
    def headline(self) -> list[str]:
        return [name for name, shown in self.variables.items() if shown.in_table]

    @property
    def curves(self) -> dict[str, str]:
        return {name: shown.against for name, shown in self.variables.items() if shown.against}
