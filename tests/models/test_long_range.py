"""Ewald sums, images and functions of the displacement, against known energies."""

import itertools

import numpy as np
import pytest
from scipy import special
from systems import change

import mlkmc
from mlkmc import InputError, System
from mlkmc.models.system.terms.ewald import image_sum

STILL = {"hop": change("A.", ".A")}
IONS = {"charges": {"A": 1, "B": -1}, "bjerrum_length": 1}
TWO_PLANES = {"vectors": np.eye(3), "sites": {"site": [[0, 0, 0], [0.3, 0.4, 0.7]]}}


def system(lattice, shape, **keys):
    return System(lattice=lattice, shape=shape, species=["A", "B"], processes=STILL, **keys)


def energy_of(system, state):
    grid = system.rules.grid
    states = np.reshape(state, (1, *grid.sides, grid.crystal.basis))
    return system.rules.energy(states, system.rules.program.at(0))[0]


def alternating(*shape):
    return 1 + np.indices(shape).sum(axis=0) % 2


@pytest.mark.parametrize(
    ("lattice", "shape", "state", "madelung"),
    [
        ("cubic", (2, 2, 2), alternating(2, 2, 2), 1.747564594633),
        ("cubic", (4, 10, 6), alternating(4, 10, 6), 1.747564594633),
        ("bcc", (1, 1, 1), [1, 2], 1.762674773071),
        ("diamond", (2, 1, 3), ([1] * 4 + [2] * 4) * 6, 1.6380550533),
        ("square", (6, 4), alternating(6, 4), 1.6155426267),
    ],
    ids=["rock salt", "more rock salt", "caesium chloride", "zinc blende", "sheet"],
)
def test_madelung_constants(lattice, shape, state, madelung):
    crystal = system(lattice, shape, **IONS)
    assert -2 * energy_of(crystal, state) / crystal.sites == pytest.approx(madelung, abs=1e-9)


def test_one_charge_meets_its_images_and_the_background():
    state = np.pad([1], (0, 124))
    alone = energy_of(system("cubic", (5, 5, 5), **IONS), state)
    assert -2 * 5 * alone == pytest.approx(2.8372974795, abs=1e-9)


def test_rock_salt_in_electronvolts():
    keys = {"charges": IONS["charges"], "permittivity": 2, "temperature": 300, "spacing": 2.82}
    salt = system("cubic", (2, 2, 2), **keys)
    pair = -1.747564594633 * 14.3996454 / (2 * 2.82)
    assert energy_of(salt, alternating(2, 2, 2)) / 4 == pytest.approx(pair, rel=1e-7)


@pytest.mark.parametrize(
    ("lattice", "shape", "periodic", "exponent"),
    [
        ("fcc", (3, 2, 4), True, 1),
        ("honeycomb", (5, 3), True, 1),
        (TWO_PLANES, (3, 4), True, 1),
        ("cubic", (3, 4, 5), [True, False, True], 1),
        ("triangular", (40, 3), True, 3),
        ("square", (7, 3), [True, False], 1.3),
        ("bcc", (2, 3, 2), True, 6),
    ],
)
def test_the_splitting_does_not_matter(lattice, shape, periodic, exponent):
    grid = system(lattice, shape, periodic=periodic).rules.grid
    for splitting in (0.55, 1.9):
        np.testing.assert_allclose(
            image_sum(grid, exponent, splitting), image_sum(grid, exponent), rtol=0, atol=1e-11
        )


def test_images_on_a_ring_are_hurwitzs_zeta():
    sums = image_sum(system("chain", (7,)).rules.grid, 1.7).ravel()
    shares = np.arange(1, 7) / 7
    expected = [2 * special.zeta(1.7), *(special.zeta(1.7, shares) + special.zeta(1.7, 1 - shares))]
    np.testing.assert_allclose(sums * 7**1.7, expected, rtol=1e-11)


@pytest.mark.parametrize(("width", "published"), [(1, 1.2585), (2, 2.1724)])
def test_dipolar_stripes_widen_where_they_should(width, published):
    def of_stripes(width, delta):
        # s s' is 4 n n' and a field, which is the same for all states that are half full.
        terms = [
            {"between": ["A", "A"], "shells": [-4 * delta]},
            {
                "between": ["A", "A"],
                "kind": "power_law",
                "energy": 4,
                "exponent": 3,
                "images": True,
            },
        ]
        state = np.indices((12, 12))[0] // width % 2
        return energy_of(system("square", (12, 12), interactions=terms), state)

    low, high = (of_stripes(width, delta) - of_stripes(width + 1, delta) for delta in (0, 1))
    assert low / (low - high) == pytest.approx(published, abs=1e-4)


@pytest.mark.parametrize("side", [5, 151], ids=["one by one", "all at once"])
@pytest.mark.parametrize(
    "function",
    [lambda r: (r[0] - 2 * r[1] ** 2) / np.hypot(*r) ** 4, lambda r: r[0] / np.linalg.norm(r)],
)
def test_a_function_gets_the_displacement_from_the_first_species(function, side):
    built = system(
        "square", (side, side), interactions=[{"between": ["A", "B"], "function": function}]
    )
    state = np.zeros((side, side), int)
    state[1, 0], state[-1, 1] = 1, 2
    assert energy_of(built, state) == pytest.approx(function(np.array([-2.0, 1.0])))


def test_systems_that_differ_in_a_function_alone_are_not_equal():
    one, same, other = (
        system("chain", (9,), interactions=[{"between": ["A", "A"], "kind": function}])
        for function in (lambda r: abs(r[0]), lambda x: abs(x[0]), lambda r: r[0] ** 2)
    )
    assert one == same != other
    assert "the function <lambda>" in mlkmc.trajectories(one, times=[1]).system


def test_without_periodic_axes_the_sum_is_direct():
    state = np.random.default_rng(1).integers(0, 3, (3, 4, 2))
    charges = {place: (0, 1, -1)[species] for place, species in np.ndenumerate(state)}
    pairs = itertools.combinations(charges, 2)
    expected = sum(charges[x] * charges[y] / np.linalg.norm(np.subtract(x, y)) for x, y in pairs)
    built = system("cubic", state.shape, periodic=False, **IONS)
    assert energy_of(built, state) == pytest.approx(expected)


def power(**keys):
    return {"interactions": [{"between": ["A", "A"], "kind": "power_law", "energy": 1} | keys]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (power(exponent=2, images=True), "images: .*does not converge.*above 2"),
        (power(exponent=3, images=True, radius=5), "images: .*no radius"),
        (IONS | {"periodic": [True, False]}, "charges: need two or three periodic axes"),
        ({"charges": {"A": 1}}, "bjerrum_length or permittivity"),
        ({"charges": {"A": 1}, "permittivity": 4}, "needs a temperature"),
        ({"bjerrum_length": 2}, "needs charges"),
        (IONS | {"bjerrum_length": -1}, "bjerrum_length: may not be negative"),
        (IONS | {"charges": {"a": 1}}, "charges.a: .*unknown"),
        ({"interactions": [{"between": ["A", "A"], "function": lambda r: r[2]}]}, "vector of 2"),
        ({"interactions": [{"between": ["A", "A"], "function": lambda r: 1 / r[0]}]}, "not finite"),
    ],
)
def test_what_has_no_meaning_is_refused_with_the_reason(keys, message):
    with pytest.raises(InputError, match=message):
        system("square", (4, 4), **keys)
