"""The fine level: the particles of each block, and the short-range factor of each.

With one class, a uniform particle is proposed and tested against the factor's bound. With
several, particles are sorted by their factor, and no test is needed.
"""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.stencil import Sides
from mlkmc.models.lattice_gas.splitting import Splitting
from mlkmc.samplers.lattice_gas.blocks import Blocks, block_of, set_load
from mlkmc.samplers.lattice_gas.costs import weight_groups
from mlkmc.samplers.lattice_gas.plan import Plan
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.lists import Lists, move, random_slot, size
from mlkmc.samplers.parts.random import uniform
from mlkmc.samplers.parts.sites import Offsets, Triple, field_from, number, offsets_of, shifted


class Reconstruction(NamedTuple):
    lists: Lists
    tracked: bool  # whether positions are needed, which costs a cache miss an event
    classes: int
    factors: Array
    class_of: Array
    offsets: Offsets  # with several classes, the weights are changes of class
    repulsion: float
    h_stride: int  # 0 if h is the same throughout each block
    h_gap: Array  # beta times the shortfall of h from its block's largest
    h_class: Array
    h_class_stride: int


def _block_starts(sides: Sides, grid: Sides) -> list[Array]:
    return [-(-np.arange(m + 1) * n // m) for n, m in zip(sides, grid, strict=True)]


def _field_by_block(process: Splitting, grid: Sides) -> tuple[Array, Array]:
    """beta times each block's largest h less the model's, and each site's shortfall from that."""
    model = process.model
    field = model.beta * (np.asarray(process.h) - model.largest_h)
    if field.ndim == 0:
        return field.reshape(1), np.zeros(1)
    largest = field
    starts = _block_starts(model.sides, grid)
    for axis, start in enumerate(starts):
        largest = np.maximum.reduceat(largest, start[:-1], axis=axis)
    by_site = largest
    for axis, start in enumerate(starts):
        by_site = np.repeat(by_site, np.diff(start), axis=axis)
    gaps = (by_site - field).ravel()
    return largest.ravel(), gaps if gaps.any() else np.zeros(1)


def reconstruction_of(plan: Plan) -> tuple[Reconstruction, Array]:
    """The fine level, and the part of beta h that it leaves to each block."""
    process, model = plan.process, plan.process.model
    fine = process.fine.local() * model.beta
    h_offsets, h_gap = _field_by_block(process, plan.grid)
    offsets, h_class = offsets_of(fine), np.zeros(1, np.int16)
    exponents = np.array([fine.repulsion])
    if plan.sorts_particles:
        exponents, steps = np.zeros(1), np.zeros(offsets.size)
        for weight, members in weight_groups(process.fine):
            steps[members] = len(exponents)
            binding = model.beta * weight * np.arange(members.sum() + 1)
            exponents = (exponents - binding[:, None]).ravel()
        offsets = offsets._replace(weights=steps)
        if plan.sorts_field and len(h_gap) > 1:
            gaps, index = np.unique(h_gap, return_inverse=True)
            h_class, h_gap = (index * len(exponents)).astype(np.int16), np.zeros(1)
            exponents = (exponents - gaps[:, None]).ravel()

    classes = len(exponents)
    z, y, x = (np.diff(start) for start in _block_starts(model.sides, plan.grid))
    sizes = (z[:, None, None] * y[:, None] * x).ravel()
    edges = np.repeat((np.cumsum(sizes) - sizes).astype(np.int32), classes + 1)
    tracked = classes > 1 or model.has_pair_moves
    return Reconstruction(
        lists=Lists(
            np.zeros(model.sites, np.int32), np.zeros(model.sites * tracked, np.int32), edges
        ),
        tracked=tracked,
        classes=classes,
        factors=np.exp(exponents),
        class_of=np.zeros(model.sites * (classes > 1), np.int16),
        offsets=offsets,
        repulsion=fine.repulsion,
        h_stride=int(len(h_gap) > 1),
        h_gap=h_gap,
        h_class=h_class,
        h_class_stride=int(len(h_class) > 1),
    ), h_offsets


@compiled
def empty_lists(fine: Reconstruction, blocks: int) -> None:
    for block in range(blocks):
        base = block * (fine.classes + 1)
        for edge in range(base, base + fine.classes + 1):
            fine.lists.edges[edge] = fine.lists.edges[base]


@inline
def classify(
    fine: Reconstruction, sides: Triple, occupied: Array, site: int, place: Triple
) -> None:
    """Find a site's class from the state."""
    if fine.classes > 1:
        bonds = int(field_from(sides, fine.offsets, occupied, site, place))
        fine.class_of[site] = fine.h_class[site * fine.h_class_stride] + bonds


@inline
def load_of(fine: Reconstruction, block: int) -> float:
    """The sum of the fine factor's bounds over a block's particles."""
    base = block * (fine.classes + 1)
    load = size(fine.lists, base) * fine.factors[0]
    for index in range(1, fine.classes):
        load += size(fine.lists, base + index) * fine.factors[index]
    return load


@inline
def choose_slot(random: Array, fine: Reconstruction, block: int, load: float) -> int:
    """One of a block's particles, in proportion to its bound."""
    base = chosen = block * (fine.classes + 1)
    if fine.classes > 1:
        pick, reached = uniform(random) * load, 0.0
        for index in range(fine.classes - 1):
            reached += size(fine.lists, base + index) * fine.factors[index]
            chosen += pick >= reached
    return random_slot(random, fine.lists, chosen)


@inline
def overstated(
    fine: Reconstruction, sides: Triple, occupied: Array, site: int, place: Triple
) -> float:
    """The logarithm of a particle's bound over its true fine factor."""
    excess = fine.h_gap[site * fine.h_stride]
    if fine.classes == 1:
        excess += fine.repulsion + field_from(sides, fine.offsets, occupied, site, place)
    return excess


@inline
def bound_of(fine: Reconstruction, site: int) -> float:
    return fine.factors[fine.class_of[site] if fine.classes > 1 else 0]


@inline
def add_particle(fine: Reconstruction, block: int, site: int) -> None:
    lists, base = fine.lists, block * (fine.classes + 1)
    slot = lists.edges[base + fine.classes]
    lists.members[slot] = site
    if fine.classes > 1:
        move(lists, site, slot, base + fine.classes, base + fine.class_of[site])
        return
    lists.edges[base + 1] += 1
    if fine.tracked:
        lists.position[site] = slot


@inline
def remove_particle(fine: Reconstruction, block: int, site: int, slot: int) -> None:
    lists, base = fine.lists, block * (fine.classes + 1)
    if fine.classes > 1:
        move(lists, site, slot, base + fine.class_of[site], base + fine.classes)
        return
    lists.edges[base + 1] -= 1
    last = lists.members[lists.edges[base + 1]]
    lists.members[slot] = last
    if fine.tracked:
        lists.position[last] = slot


@inline
def reclassify_around(
    fine: Reconstruction, blocks: Blocks, sides: Triple, occupied: Array, place: Triple, change: int
) -> None:
    """Sort the sites that feel one that has changed. The load of its own block is left stale."""
    own = stale = block_of(blocks, sides, place)
    for i in range(fine.offsets.size):
        there = shifted(sides, place, fine.offsets.steps, 4 * i)
        other = number(sides, there)
        old = fine.class_of[other]
        new = old + change * int(fine.offsets.weights[i])
        fine.class_of[other] = new
        if occupied[other]:
            block = block_of(blocks, sides, there)
            base = block * (fine.classes + 1)
            move(fine.lists, other, fine.lists.position[other], base + old, base + new)
            if block != own and block != stale:  # neighbours come in runs: one sum for each
                if stale != own:
                    set_load(blocks, stale, load_of(fine, stale))
                stale = block
    if stale != own:
        set_load(blocks, stale, load_of(fine, stale))
