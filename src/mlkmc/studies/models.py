"""A study's model, with the files that it names. One that has processes is a system."""

from typing import Any

from pydantic import TypeAdapter

from mlkmc.checks import InputError, located, plain_keys
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.lattice_gas.potentials import split
from mlkmc.models.protocol import LatticeModel
from mlkmc.models.system.system import System
from mlkmc.studies.inputs import Inputs

MODEL_KEYS = (*Model.model_fields, "split")
SYSTEM_KEYS = tuple(System.model_fields)
_SHAPE = TypeAdapter(Model.model_fields["shape"].rebuild_annotation())


def read_model(given: object, inputs: Inputs) -> LatticeModel:
    if isinstance(given, LatticeModel):
        return given
    keys = plain_keys(given)
    if {"processes", "lattice", "species"} & set(keys):
        return _read_system(keys, inputs)
    return _read_gas(plain_keys(keys, MODEL_KEYS), inputs)


def _read_gas(keys: dict[str, Any], inputs: Inputs) -> Model:
    for key in {"short", "long"} & set(keys):
        with located(key):
            keys[key] = inputs.potential(keys[key])
    if isinstance(keys.get("h"), str | dict):
        with located("shape"):
            shape = _SHAPE.validate_python(keys.get("shape"))
        with located("h"):
            keys["h"] = inputs.lattice_values(keys["h"], shape, "field")
    radius = keys.pop("split", None)
    model = Model(**keys)
    if radius is None:
        return model
    if model.long is None:
        raise InputError("needs a long potential to split", "split")
    with located("split"):
        core, rest = split(model.long, radius)
    return model.replace(short=model.short + core if model.short else core, long=rest)


def _read_system(keys: dict[str, Any], inputs: Inputs) -> System:
    with located("lattice"):
        keys |= {"lattice": inputs.lattice(keys["lattice"])} if "lattice" in keys else {}
    with located("interactions"):
        if "interactions" in keys:
            keys["interactions"] = inputs.potential(keys["interactions"] or [])
    for name, gas in keys["gases"].items() if isinstance(keys.get("gases"), dict) else ():
        with located(f"gases.{name}"):
            keys["gases"] = keys["gases"] | {name: inputs.gas(gas)}
    energies = keys["energies"] if isinstance(keys.get("energies"), dict) else {}
    if files := {
        name: each for name, each in energies.items() if isinstance(each, dict) and "file" in each
    }:
        bare: dict[str, Any] = keys | {"energies": {}}
        shape = System(**bare).rules.state_shape
        for name, file in files.items():
            with located(f"energies.{name}"):
                keys["energies"] = keys["energies"] | {
                    name: inputs.lattice_values(file, shape, "field")
                }
    return System(**keys)
