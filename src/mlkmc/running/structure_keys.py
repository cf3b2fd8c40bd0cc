"""The keywords that ask for measures of order: an order parameter, shells and clusters."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from mlkmc.checks import LIST, Checked, Count, InputError, plain_name
from mlkmc.models.fields import Name, Names
from mlkmc.models.system.records import Offsets, as_rows

KEYS = ("order", "shells", "clusters", "observables")


class Order(Checked):
    """An order parameter, by wave vector or by sublattice."""

    species: Name | None = None
    """The one that orders. Left out, it is the first."""
    wave_vector: Annotated[Offsets, Field(min_length=1), BeforeValidator(as_rows)] | None = None
    """In fractions of the reciprocal vectors, as [1/2, 1/2]; or several, for several domains."""
    sublattices: Annotated[tuple[Names, Names], LIST] | None = None
    """In its place, two kinds of site, or two lists of them, whose coverages are compared."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.wave_vector and self.sublattices:
            raise InputError("give a wave_vector or sublattices, but not both")
        return self


def _as_order(value: Any) -> Any:
    if isinstance(value, str) and plain_name(value) != "coverage":
        raise InputError(f"must be coverage, {{wave_vector}} or {{sublattices}}; got {value!r:.60}")
    return {} if isinstance(value, str) else value


def _as_clusters(value: Any) -> Any:
    return (() if value else None) if isinstance(value, bool | np.bool_) else value


class StructureKeys(Checked):
    order: Annotated[Order | None, BeforeValidator(_as_order, Order | str | None)] = None
    """An order parameter: {wave_vector}, {sublattices}, or coverage for a uniform one."""
    shells: Annotated[Count, Field(le=100)] | None = None
    """So many shells get their Warren-Cowley parameters."""
    clusters: Annotated[
        Names | None, BeforeValidator(_as_clusters, list[str] | str | bool | None)
    ] = None
    """The species whose clusters are counted by size; or true, for all together."""

    @property
    def looks_at_structure(self) -> bool:
        return bool(self.order or self.shells or self.clusters is not None)
