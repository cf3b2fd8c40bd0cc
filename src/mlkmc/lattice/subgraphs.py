"""The ways in which a pattern of bonds and angles lies in a lattice's graph."""

from collections.abc import Sequence

import numpy as np

from mlkmc.checks import InputError, located
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Crystal, Sites
from mlkmc.lattice.rows import hashed, joined

Bond = tuple[int, int]  # two of the pattern's sites, from 0
Angle = tuple[int, int, int, float]  # three, and the degrees at the middle one
Direction = tuple[int, int, float]  # two, and the degrees from the x axis to the way between them
MOST_WAYS = 5_000_000  # on one cell
_DEGREES = 1.0  # by which an angle may be off
_LISTED_ANGLES = 8


def _search_order(bonds: Sequence[Bond], allowed: list[Array]) -> list[int]:
    """Each site has a bond to an earlier one. Those with the fewest choices come first."""
    order: list[int] = []

    def links(site: int) -> int:
        return sum(site in bond and sum(bond) - site in order for bond in bonds)

    while rest := [site for site in range(len(allowed)) if site not in order]:
        site = min(rest, key=lambda site: (-links(site), allowed[site].sum()))
        if order and not links(site):
            apart = ", ".join(str(each + 1) for each in rest)
            raise InputError(f"do not join up: none leads from site {order[0] + 1} to {apart}")
        order.append(site)
    return order


def _normal(crystal: Crystal) -> Array | None:
    """The side from which a sheet or a slab is seen. A bulk or a particle has none."""
    if crystal.dimensions < 3:
        return np.array([0.0, 0.0, 1.0])
    if len(crystal.vectors) != 2:
        return None
    normal = np.cross(*crystal.vectors)
    return normal / np.linalg.norm(normal) * (-1 if normal[2] < 0 else 1)


def _measured(crystal: Crystal, sites: Sites, angle: Angle) -> tuple[Array, Array, Array]:
    """The degrees, from 0 to 180; by how many they may be off; and their sense, or 0 for none."""
    places = crystal.position(sites.where(np.s_[:, list(angle[:3])]))
    one, other = places[:, 0] - places[:, 1], places[:, 2] - places[:, 1]
    shortest = np.linalg.norm([one, other], axis=-1).min(axis=0)
    across, normal = np.cross(one, other), _normal(crystal)
    degrees = np.degrees(np.arctan2(np.linalg.norm(across, axis=1), (one * other).sum(axis=1)))
    degrees[shortest < crystal.tolerance] = np.nan
    allowed = np.degrees(2 * crystal.tolerance / np.maximum(shortest, crystal.tolerance))
    upward = np.zeros(len(one)) if normal is None else across @ normal
    is_turned = (np.abs(upward) > crystal.tolerance * shortest) & (degrees < 180 - _DEGREES)
    return degrees, np.maximum(allowed, _DEGREES), np.sign(upward) * is_turned


def _signed(angle: Angle) -> float:
    return (angle[3] + 180) % 360 - 180


def _with_angle(crystal: Crystal, sites: Sites, angle: Angle) -> Sites:
    degrees, allowed, _ = _measured(crystal, sites, angle)
    fits = np.abs(degrees - abs(_signed(angle))) <= allowed
    if len(fits) and not fits.any():
        known = np.unique(degrees[np.isfinite(degrees)].round(1))
        listed = ", ".join(f"{each:g}" for each in known[:_LISTED_ANGLES]) or "none"
        raise InputError(
            f"no placement has {angle[3]:g} degrees there; they have {listed}"
            + " and others" * (len(known) > _LISTED_ANGLES),
            "angles." + "-".join(str(site + 1) for site in angle[:3]),
        )
    return sites.where(fits)


def _with_senses(crystal: Crystal, sites: Sites, angles: Sequence[Angle], mirror: bool) -> Sites:
    """All angles turn as they are written, or in the mirror image all the other way."""
    if not mirror and _normal(crystal) is None:
        raise InputError("is for a sheet or a slab: in space, an angle has no sense", "mirror")
    turns = [_measured(crystal, sites, each)[2] * np.sign(_signed(each)) for each in angles]
    fits = (np.min(turns, axis=0) >= 0) | (mirror & (np.max(turns, axis=0) <= 0))
    if len(fits) and not fits.any():
        raise InputError("no placement has them all in these senses; -60 turns clockwise", "angles")
    return sites.where(fits)


def with_directions(crystal: Crystal, sites: Sites, directions: Sequence[Direction]) -> Sites:
    """As seen from above, anticlockwise."""
    for one, other, degrees in directions:
        places = crystal.position(sites.where(np.s_[:, [one, other]]))
        x, y, _ = (places[:, 1] - places[:, 0]).T
        is_along = np.abs((np.degrees(np.arctan2(y, x)) - degrees + 180) % 360 - 180) <= _DEGREES
        sites = sites.where(is_along & (np.hypot(x, y) > crystal.tolerance))
    return sites


def _with_site(crystal: Crystal, sites: Sites, site: int, parent: int, allowed: Array) -> Sites:
    """Each pattern so far, with the new site on each neighbour of an earlier one."""
    graph = crystal.graph.where(allowed[crystal.graph.second])
    ways = np.bincount(graph.first, minlength=crystal.basis)[sites.basis[:, parent]].sum()
    if ways * sites.basis.shape[1] > 4 * MOST_WAYS or ways > MOST_WAYS:
        raise InputError(
            f"fit in {ways:,} ways on a cell or more, which is too many; narrow them with at, "
            "angles or further bonds",
            "bonds",
        )
    row, bond = joined(sites.basis[:, parent], graph.first)
    cell, basis = sites.where(row)
    cell[:, site], basis[:, site] = cell[:, parent] + graph.cell[bond], graph.second[bond]
    is_same = (basis == basis[:, [site]]) & (cell == cell[:, [site]]).all(axis=2)
    return Sites(cell, basis).where(is_same.sum(axis=1) == 1)


def subgraphs(
    crystal: Crystal,
    allowed: list[Array],
    bonds: Sequence[Bond],
    angles: Sequence[Angle],
    mirror: bool,
) -> Sites:
    """Every one-to-one map that keeps these bonds and angles, with its first site in cell 0."""
    with located("bonds"):
        first, *order = _search_order(bonds, allowed)
    graph, done = crystal.graph, [first]
    known = hashed(graph.first, graph.second, *graph.cell.T)
    basis = np.full((allowed[first].sum(), len(allowed)), -1)
    basis[:, first] = np.flatnonzero(allowed[first])
    sites = Sites(np.zeros((*basis.shape, 3), int), basis)
    for site in order:
        parent, *others = (each for each in done if {(each, site), (site, each)} & set(bonds))
        sites = _with_site(crystal, sites, site, parent, allowed[site])
        for other in others:
            apart = sites.cell[:, site] - sites.cell[:, other]
            sites = sites.where(np.isin(hashed(*sites.basis.T[[other, site]], *apart.T), known))
        done.append(site)
        for angle in angles:
            if site in angle[:3] and set(angle[:3]) <= set(done):
                sites = _with_angle(crystal, sites, angle)
    if angles:
        sites = _with_senses(crystal, sites, angles, mirror)
    return Sites(sites.cell - sites.cell[:, :1], sites.basis)
