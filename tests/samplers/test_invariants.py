"""Properties that hold for any model, tried on random ones."""

import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import mlkmc
from mlkmc import MasterEquation, Model
from mlkmc.models.lattice_gas import energy
from mlkmc.models.lattice_gas.cells import cell_minima, divisors, residual_of
from mlkmc.models.lattice_gas.splitting import approximation, unsplit
from mlkmc.models.start import as_start
from mlkmc.samplers.goal import DONE, Goal, Needs
from mlkmc.samplers.lattice_gas.plan import make_plan
from mlkmc.samplers.lattice_gas.sampler import Sampler
from mlkmc.samplers.lattice_gas.veto import alias_table
from mlkmc.samplers.parts import random
from mlkmc.samplers.parts.jit import EntryPoint

STRENGTHS = st.floats(-3, 3).map(lambda value: round(value, 2))
RADII = st.floats(1.1, 9)
POTENTIALS = st.one_of(
    st.builds(mlkmc.nearest_neighbour, STRENGTHS),
    st.builds(mlkmc.curie_weiss, STRENGTHS),
    st.builds(mlkmc.top_hat, STRENGTHS, RADII),
    st.builds(mlkmc.smooth, STRENGTHS, RADII),
    st.builds(mlkmc.gaussian, STRENGTHS, RADII),
    st.builds(mlkmc.power_law, STRENGTHS, RADII),
    st.builds(mlkmc.lennard_jones, STRENGTHS, st.floats(0.5, 0.95)),
)
SHAPES = st.lists(st.integers(2, 11), min_size=1, max_size=3)
SMALL_SHAPES = st.sampled_from([(2,), (3,), (6,), (8,), (10,), (2, 2), (4, 2), (3, 3), (2, 2, 2)])


@st.composite
def models_with_levels(draw, shapes):
    shape = draw(shapes)
    model = Model(shape, draw(POTENTIALS), draw(POTENTIALS), h=draw(STRENGTHS))
    levels = [draw(st.sampled_from(divisors(shape)))]
    while draw(st.booleans()) and levels[0] > 1:
        levels.insert(0, draw(st.sampled_from(divisors([levels[0]])[:-1])))
    return model, levels


@given(SHAPES, POTENTIALS)
def test_a_strength_is_a_total(shape, potential):
    stencil = Model(shape, long=potential).stencil
    assert stencil.attraction - stencil.repulsion == pytest.approx(potential.strength, abs=1e-9)


@given(SHAPES, POTENTIALS, RADII)
def test_core_and_rest_add_up(shape, potential, radius):
    full = np.ones((1, *Model(shape).sides), np.int8)
    full.flat[::3] = 0
    whole, parts = Model(shape, long=potential), Model(shape, *mlkmc.split(potential, radius))
    fields = [energy.pair_field(full, unsplit(model)) for model in (whole, parts)]
    np.testing.assert_allclose(*fields, atol=1e-9)


@given(models_with_levels(SMALL_SHAPES), st.sampled_from(["ml", "cgmc"]))
def test_fields_and_bounds_match_the_definitions(case, method):
    model, levels = case
    levels = levels if method == "ml" else levels[:1]
    solver, exact = MasterEquation(model, method, levels), MasterEquation(model)
    states = solver.states.reshape(-1, *model.sides)
    field = energy.pair_field(states, approximation(model, method, levels))
    ours = (states * (model.h - field / 2)).sum(axis=(1, 2, 3))
    np.testing.assert_allclose(ours, solver.energy, atol=1e-9)
    np.testing.assert_allclose(energy.energy(states, unsplit(model)), exact.energy, atol=1e-9)

    bounds = mlkmc.a_priori_bounds(model, levels, method)
    largest = np.abs(np.log(solver.rates.data / exact.rates.data)).max()
    assert bounds.delta == pytest.approx(largest, abs=1e-9)
    assert solver.stationary_entropy(exact) <= bounds.stationary_entropy + 1e-12
    rates = solver.entropy_rate(exact), exact.entropy_rate(solver)
    assert max(rates) <= bounds.entropy_rate + 1e-12


@given(SHAPES, POTENTIALS, st.data())
def test_minima_and_residual_add_up_for_any_cells(shape, potential, data):
    stencil = Model(shape, long=potential).stencil
    sides = np.array(stencil.sides)
    cells = tuple(data.draw(st.integers(1, side)) for side in stencil.sides)
    minima = cell_minima(stencil, cells)
    residual = residual_of(stencil, minima, len(shape))
    assert (residual.weights >= 0).all()
    rows = {tuple(offset % sides): row for row, offset in enumerate(residual.offsets)}
    x = np.array([data.draw(st.integers(0, side - 1)) for side in stencil.sides])
    for offset in list(np.ndindex(*sides))[1 :: max(sides.prod() // 40, 1)]:
        apart = (x + offset) % sides * cells // sides - x * cells // sides
        total = minima.at(apart[:, None]).item()
        if (row := rows.get(offset)) is not None:
            carries = x * cells % sides + residual.remainders[row] >= sides
            total += residual.weights[row, carries @ (4, 2, 1)]
        assert total == pytest.approx(stencil.at(np.array(offset)[:, None]).item(), abs=1e-12)


@given(st.lists(st.one_of(st.floats(1e-6, 1e3), st.sampled_from([1, 2, 3])), min_size=1))
def test_alias_table_gives_each_its_share(weights):
    weights = np.array(weights, float)
    keep, alias = alias_table(weights)
    shares = keep + np.bincount(alias, 1 - keep, len(weights))
    assert ((keep > -1e-9) & (keep < 1 + 1e-9)).all()
    np.testing.assert_allclose(shares, weights / weights.mean(), atol=1e-9)


def _after_a_run(plan, time, initial=0.5):
    sampler = Sampler(plan, Needs())
    sampler.compile()
    sampler.start(as_start(initial), 7)
    while sampler.march(Goal(np.array([time]), -1, plan.process.model.sites + 1, False)) != DONE:
        pass
    return sampler


@given(models_with_levels(st.sampled_from([(64,), (48,), (16, 16), (24, 8), (8, 8, 8)])))
def test_kernel_fields_match_the_definitions_on_lattices_too_large_to_solve(case):
    model, levels = case
    plan = make_plan(model, "ml", levels, coarse="bkl", fine="null_event")
    if not plan.process.levels:
        return
    engine = _after_a_run(plan, 0.3).engine.inner
    state, blocks = engine.occupied.reshape(1, *model.sides), engine.blocks
    ours = np.kron(
        blocks.floor.reshape(plan.grid), np.ones(np.floor_divide(model.sides, plan.grid))
    )
    for level, record in zip(plan.process.levels, blocks.fields.stencils.levels, strict=True):
        values = blocks.fields.values[record["first_cell"] :][: math.prod(level.cells)]
        assert (values >= 0).all()
        width = np.floor_divide(model.sides, level.cells)
        ours = ours + np.kron(values.reshape(level.cells), np.ones(width))
    fine_only = type(plan.process)(model, plan.process.fine, 0.0)
    expected = energy.pair_field(state, plan.process) - energy.pair_field(state, fine_only)
    np.testing.assert_allclose(
        ours * blocks.fields.unit - blocks.fields.own * state, expected, atol=1e-9
    )


@pytest.mark.parametrize(
    ("method", "q", "coarse"),
    [("ssa", None, None), ("ml", (4,), "ssa"), ("ml", (2, 8), "ssa"), ("ml_exact", (4,), "bkl")],
)
def test_totals_do_not_drift_with_rates_far_apart(method, q, coarse):
    h = 19 * np.sin(np.arange(256) // 8)  # rates from 1e-8 to 1e8
    model = Model(256, mlkmc.nearest_neighbour(2.3), mlkmc.smooth(3.1, 20), h=h)
    plan = make_plan(model, method, q, coarse)
    worn = _after_a_run(plan, 4000.0)
    assert worn.run.events > 500_000
    fresh = _after_a_run(plan, 0.0, worn.engine.occupied.copy()).engine.inner.blocks
    blocks = worn.engine.inner.blocks
    np.testing.assert_array_equal(blocks.load, fresh.load)
    top = blocks.fields.stencils.levels[-1]["first_cell"]
    if top == 0:
        np.testing.assert_array_equal(
            blocks.fields.values[: len(blocks.floor)] + blocks.floor,
            fresh.fields.values[: len(fresh.floor)] + fresh.floor,
        )
    field = blocks.fields.values[: len(blocks.floor)] if blocks.fresh else blocks.floor
    rates = np.exp(blocks.exponent - field * blocks.fields.unit) * blocks.load
    selector = blocks.selector
    if selector.binned:
        ceilings = selector.ceilings[selector.window[0] + selector.bin_of] * (selector.bin_of > 0)
        assert (ceilings >= rates).all()
        rates = ceilings
    assert selector.tree[1] == pytest.approx(rates.sum(), rel=1e-12)


def test_null_event_fields_do_not_drift():
    model = Model(256, mlkmc.smooth(1.3, 7), mlkmc.top_hat(1.1, 30), h=1.2)
    plan = make_plan(model, "null_event")
    worn = _after_a_run(plan, 4000.0).engine.inner
    fresh = _after_a_run(plan, 0.0, worn.occupied.copy()).engine.inner
    np.testing.assert_array_equal(worn.fields.values, fresh.fields.values)
    np.testing.assert_array_equal(worn.plateau.counts, fresh.plateau.counts)
    assert worn.plateau.counts.any()


def test_energy_of_a_huge_lattice_is_summed_in_slabs(monkeypatch):
    model = Model((50, 12), mlkmc.nearest_neighbour(1.3), mlkmc.smooth(-2.1, 4.5), h=0.4)
    states = np.random.default_rng(1).integers(2, size=(3, *model.sides), dtype=np.int8)
    whole = energy.energy(states, unsplit(model))
    monkeypatch.setattr(energy, "_SLAB_SITES", 140)
    np.testing.assert_allclose(energy.energy(states, unsplit(model)), whole)


def _draw(stream, words, exponentials, gammas, floors):
    for i in range(len(words)):
        words[i] = random.bits(stream)
    for i in range(len(exponentials)):
        exponentials[i], gammas[i] = random.exponential(stream), random.gamma(stream, 7)
        floors[i] = random.log_floor(exponentials[i])


def test_random_numbers():
    words, (exponentials, gammas, floors) = np.zeros(100, np.uint64), np.zeros((3, 10**6))
    arguments = random.stream(5, 3), words, exponentials, gammas, floors
    EntryPoint(_draw, "test").compiled_for(*arguments)(*arguments)
    generator = np.random.SFC64(np.random.SeedSequence(5, spawn_key=(3,)))
    np.testing.assert_array_equal(words, generator.random_raw(100))
    assert stats.kstest(exponentials, "expon").pvalue > 1e-3
    assert stats.kstest(exponentials[exponentials > 7] - 7, "expon").pvalue > 1e-3
    assert stats.kstest(gammas, "gamma", (7,)).pvalue > 1e-3
    shortfall = np.log(exponentials) - floors
    assert 0 <= shortfall.min() < shortfall.max() <= random.LOG_FLOOR_ERROR
