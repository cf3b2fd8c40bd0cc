"""A kmcos file as a study. Each process is tried once a cell, with no symmetry and no energy."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mlkmc.checks import suggestion, warn
from mlkmc.models.system.expressions import Program
from mlkmc.readers.kmcos.bystanders import Bystander, OnTheFly
from mlkmc.readers.kmcos.elements import Element, read_elements
from mlkmc.readers.kmcos.expressions import Translator, is_finite_number, literal
from mlkmc.readers.place import check_study

_SIDE = 20  # kmcos's own
_RUN = {"experiment": "steady_state", "accelerate": True, "precision": 0.05}
_FLAGS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}
_CREATES = "creates or removes sites, and a lattice of mlkmc is fixed"
Site = tuple[str, tuple[int, ...]]  # its kind, and its cell


class _Declared(NamedTuple):
    species: list[str]
    default: str
    layer: str
    kinds: list[str]
    axes: int

    def species_in(self, element: Element, text: str) -> str:
        name = self.default if text == "default_species" else text
        if name[:1] in ("^", "$"):
            raise element.place.error(f"{name} {_CREATES}")
        if name not in self.species:
            raise element.place.error(
                f"the species {name!r:.60} is unknown; {suggestion(name, self.species)}"
            )
        return name

    def site_of(self, element: Element) -> Site:
        kind, offset = element.attributes["coord_name"], _numbers(element, "coord_offset", 3)
        if (layer := element.attributes["coord_layer"]) != self.layer:
            raise element.place.error(
                f"the layer {layer!r:.60} is not the default one; a model that {_CREATES}"
            )
        if kind not in self.kinds:
            raise element.place.error(
                f"the site {kind!r:.60} is unknown; {suggestion(kind, self.kinds)}"
            )
        if any(offset[self.axes :]) or any(each % 1 for each in offset):
            raise element.place.error(
                f"an offset must be whole cells, along the first {self.axes} axes"
            )
        return kind, tuple(map(int, offset[: self.axes]))


def _numbers(element: Element, key: str, *counts: int) -> list[float]:
    try:
        numbers = [float(word) for word in element.attributes[key].split()]
    except ValueError:
        numbers = []
    if len(numbers) not in counts or not all(map(math.isfinite, numbers)):
        wanted = " or ".join(map(str, counts))
        raise element.place_of(key).error(
            f"{key} needs {wanted} numbers; got {element.attributes[key]!r:.60}"
        )
    return numbers


def _names(elements: list[Element], key: str) -> list[str]:
    names = [each.attributes[key].strip() for each in elements]
    for number, (name, each) in enumerate(zip(names, elements, strict=True)):
        if name in names[:number]:
            raise each.place.error(f"the {each.tag} {name!r:.60} is given twice")
    return names


def _layer_of(lattice: Element) -> Element:
    """The default one. kmcos starts with no sites in the others."""
    layers = dict(zip(_names(lattice.all("layer"), "name"), lattice.all("layer"), strict=True))
    name = lattice.attributes.get("default_layer") or next(iter(layers), "")
    if name not in layers:
        raise lattice.place_of("default_layer").error(f"has no layer {name!r:.60}")
    return layers[name]


def _lattice_of(lattice: Element, layer: Element, kinds: list[str]) -> dict[str, Any]:
    cell = _numbers(lattice, "cell_size", 3, 9)
    positions = [_numbers(site, "pos", 3) for site in layer.all("site")]
    vectors = np.diag(cell) if len(cell) == 3 else np.reshape(cell, (3, 3))
    keys = {"vectors": vectors.tolist(), "sites": dict(zip(kinds, positions, strict=True))}
    apart = (
        (np.array(positions)[:, None] - positions + 0.5) % 1 - 0.5
        if positions
        else np.zeros((0, 0, 3))
    )
    # Sites may share a position only on a lattice that has bonds. No process looks at those.
    return keys | (
        {"bonds": ["1-2"]}
        if (np.abs(apart).max(axis=2, initial=0) < 1e-3).sum() > len(kinds)
        else {}
    )


def _states(process: Element, tag: str, declared: _Declared) -> dict[Site, Any]:
    states: dict[Site, Any] = {}
    for each in process.all(tag):
        names = [
            declared.species_in(each, name.strip())
            for name in each.attributes["species"].split(" or ")
        ]
        state = names if len(names) > 1 else names[0]
        if states.setdefault(declared.site_of(each), state) != state:
            raise each.place.error(f"two {tag}s of this process name one site, and differ")
    return states


def _turnovers(process: Element) -> dict[str, float]:
    wanted = "a name and a number for each turnover, as {'CO2': 1}"
    text, place = process.attributes.get("tof_count", "").strip(), process.place_of("tof_count")
    counts = literal(text or "None", place, wanted) or {}
    if not isinstance(counts, dict) or not all(
        isinstance(k, str) and is_finite_number(v) for k, v in counts.items()
    ):
        raise place.error(f"tof_count must be {wanted}")
    return counts


def _bystanders(process: Element, declared: _Declared) -> list[Bystander]:
    found: list[Bystander] = []
    for each in process.all("bystander"):
        kind, offset = declared.site_of(each)
        species = [
            declared.species_in(each, name) for name in each.attributes["allowed_species"].split()
        ]
        if any((kind, [*offset]) == other[:2] for other in found):
            raise each.place.error("this site is a bystander twice; give one all of its flags")
        found.append(Bystander(kind, [*offset], species, each.attributes["flag"].split()))
    return found


def _process_of(
    process: Element, number: int, declared: _Declared, translator: Translator
) -> dict[str, Any]:
    given, place_of = process.attributes, process.place_of
    after, before = (_states(process, tag, declared) for tag in ("action", "condition"))
    if not after or after.keys() - before.keys():
        raise process.place.error(
            f"{given['name']} needs an action, and a condition on the site of each"
        )
    kinds, offsets = zip(*before, strict=True)
    keys: dict[str, Any] = {
        "before": [*before.values()],
        "after": [*(before | after).values()],
        "at": [*kinds],
    }
    changes = [
        (kind, str(old), str(new))
        for kind, old, new in zip(kinds, keys["before"], keys["after"], strict=True)
    ]
    bystanders, on_the_fly = _bystanders(process, declared), given.get("otf_rate", "").strip()
    if len(before) > 1 or bystanders:
        keys["offsets"] = [[*each] for each in offsets]
    if len({*changes}) < len(changes):  # on a side of two cells, it lies on the same sites twice
        keys["each_map"] = True
    keys |= {
        "rate": translator.expression(
            given["rate_constant"].strip() or "0", place_of("rate_constant")
        ),
        "law": "constant",
    }
    if on_the_fly not in ("", "None"):
        rate = OnTheFly(on_the_fly, keys["rate"], bystanders, translator, place_of("otf_rate"))
        keys["rate"] = rate.rate
        keys |= (
            {"barrier_terms": terms} if (terms := rate.barrier_terms(f"log_rate_{number}")) else {}
        )
    if (enabled := given.get("enabled", "True").strip().lower()) not in _FLAGS:
        raise place_of("enabled").error(f"enabled must be True or False; got {enabled!r:.60}")
    keys |= {} if _FLAGS[enabled] else {"rate": 0}
    return keys | ({"gas": gas} if (gas := _turnovers(process)) else {})


def _warn_of_pasting(processes: list[Element], translator: Translator) -> None:
    program = Program(translator.parameters)
    if differ := [
        each
        for each in processes
        if translator.differs_if_pasted(each.attributes["rate_constant"], each.place, program)
    ]:
        warn(
            f"kmcos pastes a parameter in with no brackets, and would give another rate to "
            f"{len(differ)} of the processes, such as {differ[0].attributes['name']} "
            f"({differ[0].place}). Here each parameter stands for its value."
        )


def read_kmcos(path: Path) -> dict[str, Any]:
    root = read_elements(path)
    meta, listed, lattice, processes = map(
        root.only, ("meta", "species_list", "lattice", "process_list")
    )
    if (axes := _numbers(meta, "model_dimension", 1)[0]) not in (1, 2, 3):
        raise meta.place_of("model_dimension").error("model_dimension must be 1, 2 or 3")
    species, layer = _names(listed.all("species"), "name"), _layer_of(lattice)
    default = listed.attributes.get("default_species") or next(iter(species), "")
    declared = _Declared(
        species, default, layer.attributes["name"], _names(layer.all("site"), "type"), int(axes)
    )
    for action in (action for each in processes.children for action in each.all("action")):
        for name in action.attributes["species"].split()[:1]:
            declared.species_in(action, name)  # so that creating sites is the first complaint
    translator = Translator(
        [each for group in root.all("parameter_list") for each in group.children]
    )
    model: dict[str, Any] = {
        "lattice": _lattice_of(lattice, layer, declared.kinds),
        "shape": [_SIDE] * declared.axes,
    }
    named = dict(zip(_names(processes.children, "name"), processes.children, strict=True))
    written = {
        name: _process_of(each, number, declared, translator)
        for number, (name, each) in enumerate(named.items(), 1)
    }
    _warn_of_pasting(processes.children, translator)
    parameters = dict(translator.parameters)
    model["species"] = [name for name in species if name != "empty"]
    model |= {"temperature": parameters.pop("T")} if "T" in parameters else {}
    model |= ({"parameters": parameters} if parameters else {}) | {"processes": written}
    initial: dict[str, Any] = {}
    for kind, site in zip(declared.kinds, layer.all("site"), strict=True):
        if (
            name := declared.species_in(site, site.attributes.get("default_species") or default)
        ) != "empty":
            initial.setdefault(name, {})[kind] = 1
    study = {"title": meta.attributes.get("model_name") or path.stem, **_RUN, "model": model}
    study |= {"initial": initial} if initial else {}
    places = {
        "": root.place,
        "lattice": lattice.place,
        "species": listed.place,
        "processes": processes.place,
    }
    places |= {f"processes.{name}": each.place for name, each in named.items()}
    places |= {
        f"processes.{name}.rate": each.place_of("rate_constant") for name, each in named.items()
    }
    places |= {f"parameters.{name}": place for name, place in translator.places.items()}
    check_study(study, places)
    return study
