"""A kmcos file as a tree of elements. An .ini is read into the tree that its .xml would have."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.parsers import expat

from mlkmc.checks import suggestion
from mlkmc.formats.text import read_text
from mlkmc.readers.place import Place

_COORD = "coord_layer coord_name coord_offset"
# By tag: its children, the attributes that it needs, and those that it may have.
_GRAMMAR = {
    "": ("kmc", "", ""),
    "kmc": ("meta species_list parameter_list lattice process_list output_list", "", "version"),
    "meta": ("", "model_dimension", "author debug email model_name"),
    "species_list": ("species", "", "default_species"),
    "species": ("", "name", "color representation tags id"),
    "parameter_list": ("parameter", "", ""),
    "parameter": ("", "name", "value adjustable min max scale"),
    "lattice": ("layer", "cell_size", "default_layer substrate_layer representation"),
    "layer": ("site", "name", "color grid grid_offset"),
    "site": ("", "type pos", "default_species tags"),
    "process_list": ("process", "", ""),
    "process": ("condition action bystander", "name rate_constant", "enabled tof_count otf_rate"),
    "condition": ("", f"species {_COORD}", ""),
    "action": ("", f"species {_COORD}", ""),
    "bystander": ("", f"allowed_species flag {_COORD}", ""),
    "output_list": ("output", "", ""),
    "output": ("", "", "item name"),
}
_SECTIONS = {"Meta": "meta", "SpeciesList": "species_list", "Lattice": "lattice"}
_NAMED_SECTIONS = {"Species": "species_list", "Parameter": "parameter_list", "Layer": "lattice"}
_NAMED_SECTIONS["Process"] = "process_list"
_SITE = re.compile(r"([^@]+)@\s*(\w+)(?:\.[(\[]([^)\]]*)[)\]](?:\.(\w+))?)?\s*(?:\|(.*))?")


@dataclass
class Element:
    tag: str
    place: Place
    attributes: dict[str, str] = field(default_factory=dict)
    children: list["Element"] = field(default_factory=list)
    key_places: dict[str, Place] = field(default_factory=dict)  # in an .ini, each has its own line

    def place_of(self, key: str) -> Place:
        return self.key_places.get(key, self.place)

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]

    def only(self, tag: str) -> "Element":
        if len(found := self.all(tag)) != 1:
            raise (found or [self])[-1].place.error(f"needs one {tag}, and has {len(found)}")
        return found[0]

    def check(self) -> None:
        children, needed, optional = (each.split() for each in _GRAMMAR[self.tag])
        for name in (name for name in self.attributes if name not in needed + optional):
            hint = suggestion(name, needed + optional)
            raise self.place_of(name).error(
                f"the key {name!r:.60} of a {self.tag} is unknown; {hint}"
            )
        for name in (name for name in needed if name not in self.attributes):
            raise self.place.error(f"this {self.tag} lacks its {name}")
        for child in self.children:
            if child.tag not in children:
                raise child.place.error(
                    f"{child.tag!r:.60} is unknown here; {suggestion(child.tag, children)}"
                )
            child.check()


def _of_xml(path: Path, text: str) -> Element:
    parser, open_ones = expat.ParserCreate(), [Element("", Place(path, 1))]

    def here() -> Place:
        return Place(path, parser.CurrentLineNumber)

    def start(tag: str, attributes: dict[str, str]) -> None:
        open_ones[-1].children.append(element := Element(tag, here(), attributes))
        open_ones.append(element)

    def refuse_text(text: str) -> None:
        if text.strip():
            raise here().error(f"the text {text.strip()!r:.60} stands outside any attribute")

    def refuse_doctype(*_: Any) -> None:
        raise here().error("has a DOCTYPE, which kmcos never writes; entities are not expanded")

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: open_ones.pop()
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = refuse_text, refuse_doctype
    try:
        parser.Parse(text.lstrip(" "), True)
    except expat.ExpatError as error:
        problem = f"is not whole XML: {expat.ErrorString(error.code)}"
        raise Place(path, error.lineno).error(
            problem + "; is it cut short?" * (len(open_ones) > 1)
        ) from None
    return open_ones[0]


def _sections(path: Path, text: str) -> list[tuple[str, Place, dict[str, tuple[str, Place]]]]:
    sections: list[tuple[str, Place, dict[str, tuple[str, Place]]]] = []
    key, depth = "", 0
    for number, line in enumerate(text.split("\n"), 1):
        place, bare = Place(path, number), line.strip()
        if bare.startswith("#@"):
            raise place.error("is a program, which is never run; have kmcos export the .xml")
        if not bare or bare[0] in "#;":
            continue
        if key and len(line) - len(line.lstrip()) > depth:  # it goes on from the line before
            value, first = sections[-1][2][key]
            sections[-1][2][key] = f"{value}\n{bare}", first
        elif title := re.fullmatch(r"\[(.+)\]", bare):
            sections.append((title[1].strip(), place, {}))
            key = ""
        elif sections and (option := re.fullmatch(r"([^=:]+?)\s*[=:]\s*(.*)", bare)):
            key, depth = option[1], len(line) - len(line.lstrip())
            if key in sections[-1][2]:
                raise place.error(f"{key} is given twice")
            is_arithmetic = key.lower() in ("value", "rate_constant", "otf_rate", "tof_count")
            sections[-1][2][key] = option[2].split(" #")[0] if is_arithmetic else option[2], place
        else:
            raise place.error(f"is neither a [section] nor a key = value; it reads {bare!r:.60}")
    return sections


def _sites_in(key: str, value: str, place: Place, layer: str) -> list[Element]:
    """From such as CO@top + O@top.(1, 0, 0), or ['CO', 'O']@top.(0, 1, 0)|flag."""
    found = []
    for term in filter(None, map(str.strip, re.split(r"\+(?![^(\[]*[)\]])", value))):
        if not (match := _SITE.fullmatch(term)) or (match[5] is None) == (key == "bystanders"):
            raise place.error(f"{term!r:.60} is not a species on a site, such as CO@top.(1, 0, 0)")
        offset = (match[3] or "0 0 0").replace(",", " ")
        where = {"coord_name": match[2], "coord_offset": offset, "coord_layer": match[4] or layer}
        if key == "bystanders":
            what = {"allowed_species": re.sub(r"""[][()'",]""", " ", match[1]), "flag": match[5]}
        else:
            what = {"species": match[1].strip()}
        found.append(Element(key.removesuffix("s"), place, what | where))
    return found


def _of_ini(path: Path, text: str) -> Element:
    sections, root = _sections(path, text), Element("kmc", Place(path, 1))
    layer = next((title.split()[-1] for title, *_ in sections if title.startswith("Layer ")), "")
    groups = {tag: Element(tag, root.place) for tag in ("meta", *_NAMED_SECTIONS.values())}
    root.children, seen = list(groups.values()), set()
    for title, place, options in sections:
        kind, _, name = title.partition(" ")
        if title in seen or kind not in (_NAMED_SECTIONS if name else _SECTIONS):
            raise place.error(f"the section [{title:.60}] is unknown, or is given twice")
        seen.add(title)
        if name:
            element = Element(kind.lower(), place, {"name": name.strip()})
            groups[_NAMED_SECTIONS[kind]].children.append(element)
        else:
            (element := groups[_SECTIONS[kind]]).place = place
        for key, (value, own) in options.items():
            if kind == "Process" and key.lower() in ("conditions", "actions", "bystanders"):
                element.children += _sites_in(key.lower(), value, own, layer)
            elif kind == "Layer" and key.startswith("site "):
                parts = [re.sub(r"[][(),]", " ", part).strip() for part in value.split(";", 2)]
                named = dict(zip(("pos", "default_species", "tags"), parts, strict=False))
                element.children.append(Element("site", own, {"type": key.split()[-1]} | named))
            else:
                element.attributes[key.lower()], element.key_places[key.lower()] = value, own
    return Element("", root.place, {}, [root])


def read_elements(path: Path) -> Element:
    document = (_of_xml if path.suffix.lower() == ".xml" else _of_ini)(path, read_text(path))
    document.check()
    return document.only("kmc")
