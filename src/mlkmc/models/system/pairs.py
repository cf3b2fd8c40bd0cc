"""A system's channels and pairs, from its placements."""

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.rows import hashed, looked_up, numbered, repeated
from mlkmc.models.channels import OUTER_CLASS, Channels
from mlkmc.models.protocol import Processes
from mlkmc.models.system.balance import Compared, compared
from mlkmc.models.system.rules import Rules

_TIMES = 5  # of a ramp, at which balance is checked


def _labels(rules: Rules, releases: Array) -> tuple[Array, Array]:
    """A step with a `reverse` is undone by that alone; any other by what takes back its gases."""
    steps = {name: i + 1 for i, (name, p) in enumerate(rules.keys.processes.items()) if p.reverse}
    step = np.array([steps.get(process.step, 0) for process in rules.processes])
    amounts = np.rint(releases.T * 2**20).astype(int) * (step == 0)
    return hashed(step, *amounts)[rules.process_of], hashed(step, *-amounts)[rules.process_of]


def _changed_parts(rules: Rules) -> tuple[Array, Array]:
    """By placement and site, a number for its kind with its part: before, and after."""
    placed, occupants = rules.placements, rules.occupants
    old, new = (each * placed.changes for each in (placed.asks, placed.becomes))
    kind = occupants.kind_of(old, placed.basis) * len(rules.parts.names)
    return kind + occupants.part_of[old], kind + occupants.part_of[new]


def _pairs_of(rules: Rules, found: Compared, old: Array, new: Array) -> tuple[Array, Array]:
    """By placement, its pair and its direction. Changes are alike if the same processes make them,
    on the same kinds of site."""
    made = numbered(found.change, rules.process_of)[0]
    makers = np.zeros(len(found.first), np.int64)
    np.add.at(makers, found.change[made], hashed(rules.process_of[made]))
    kinds = (hashed(old, new) * rules.placements.changes).sum(axis=1)
    ours = hashed(makers, kinds[found.first])
    theirs = np.where(found.undoing < 0, np.iinfo(np.int64).min, ours[found.undoing])
    pair = numbered(np.minimum(ours, theirs), np.maximum(ours, theirs))[1]
    return pair[found.change], (1 * (ours > theirs) - (ours < theirs))[found.change]


def _divided(
    rules: Rules, pair: Array, direction: Array, is_undone: Array
) -> tuple[Array, Array, Array, Array, Array, Array, Array]:
    """The members of Channels up to `pair`. The kernel for long ranges knows no classes."""
    reach = np.asarray(rules.clusters.reach.any(axis=1)) & (not rules.couplings)
    feels = np.array([reach[process.involved].any() for process in rules.processes])
    has_classes = (is_undone & (np.bincount(pair, feels[rules.process_of]) > 0))[pair]
    first, undivided = numbered(rules.process_of, pair, direction)
    outer = OUTER_CLASS * has_classes[first]
    row, rank = repeated(2 * outer + 1)
    example, change = first[row], rank - outer[row]
    pair, direction = pair[example], direction[example]
    examples, rate_class = numbered(pair, np.where(direction, change * direction, np.abs(change)))
    is_one_to_one = (np.bincount(rate_class) == 2)[rate_class] & (direction != 0)
    opposite = looked_up(3 * rate_class - direction, 3 * rate_class + direction)
    return (
        np.flatnonzero(change == 0)[undivided],
        has_classes,
        rules.process_of[example],
        rate_class,
        direction,
        np.where(is_one_to_one, opposite, -1),
        pair[examples],
    )


def channels_of(rules: Rules, mechanism: Processes) -> Channels:
    """No rate enters the numbering, so it is the same for all variants of a system."""
    releases = np.reshape([*mechanism.gases.values()], (-1, len(rules.processes))).T
    labels, (old, new) = _labels(rules, releases), _changed_parts(rules)
    times = np.unique(np.linspace(0, rules.program.knots[-1], _TIMES))
    found = [compared(rules, rules.program.at(time), slice(None), labels) for time in times]
    pair, direction = _pairs_of(rules, found[0], old, new)
    examples = numbered(pair)[0]
    sign, pairs = direction[examples, None], np.arange(len(examples))

    gains = np.zeros((len(pairs), max(old.max(), new.max()) + 1))
    for parts, gain in ((old, -1), (new, 1)):
        np.add.at(gains, (pairs[:, None], parts[examples]), gain * sign)
    of_changes, directions = pair[found[0].first], direction[found[0].first]
    drives, mismatch = np.zeros((len(pairs), len(times))), np.zeros(len(pairs))
    with np.errstate(invalid="ignore"):
        for drive, each in zip(drives.T, found, strict=True):
            imbalance = each.imbalance.reshape(len(each.first), -1)
            drive[:] = imbalance[each.change[examples], 0] * sign[:, 0]
            apart = imbalance - (drive[of_changes] * directions)[:, None]
            np.maximum.at(mismatch, of_changes, np.abs(apart).max(axis=1))
    is_undone = found[0].undoing[found[0].change[examples]] >= 0
    is_reversible = is_undone & np.isfinite(mismatch)
    return Channels(
        *_divided(rules, pair, direction, is_undone),
        is_active=np.bincount(pair, mechanism.is_active[rules.process_of]) > 0,
        is_reversible=is_reversible,
        gains=gains[:, gains.any(axis=0)],
        releases=releases[rules.process_of[examples]] * sign,
        drives=np.where(is_reversible[:, None], drives, 0),
        mismatch=mismatch,
    )
