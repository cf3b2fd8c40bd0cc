"""kmcos's expressions, which are Python in SI units, as ours. They are parsed, and never run."""

import ast
import math
import re
from collections.abc import Mapping
from typing import Any

from mlkmc.checks import InputError, suggestion, warn
from mlkmc.models.system import thermochemistry as thermo
from mlkmc.models.system.expressions import Program, as_value
from mlkmc.readers.kmcos.elements import Element
from mlkmc.readers.place import Place

# kmcos's own values. Those that we have in other units get another name.
_CONSTANTS: dict[str, tuple[str, float | str]] = {
    "c": ("c", 2.99792458e8),
    "kboltzmann": ("kboltzmann", 1.3806488e-23),
    "umass": ("umass", 1.660538921e-27),
    "h": ("h_SI", 6.62606957e-34),
    "hbar": ("hbar_SI", 1.054571726e-34),
    "eV": ("eV_SI", 1.602176565e-19),
    "angstrom": ("angstrom_SI", 1e-10),
    "bar": ("bar_SI", 1e5),
    "beta": ("beta_SI", "1 / (1.3806488e-23 * T)"),
}
_FUNCTIONS = ("exp", "log", "sqrt", "abs", "min", "max", "pow")
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_LONGEST, _DEEPEST = 4000, 40


def parsed(text: str, place: Place) -> ast.expr:
    try:
        if len(text) > _LONGEST or "#" in text:
            raise SyntaxError
        return ast.parse(" ".join(text.split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise place.error(f"{text!r:.80} is not an expression") from None


def literal(text: str, place: Place, wanted: str) -> Any:
    """A list or a dict that is written out."""
    try:
        return ast.literal_eval(parsed(text, place))
    except (ValueError, TypeError, RecursionError):
        raise place.error(f"{text!r:.80} must be {wanted}") from None


def is_finite_number(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e300


class Translator:
    """It gathers the `parameters` that the expressions need, by our names."""

    def __init__(self, elements: list[Element]) -> None:
        self.given = {each.attributes["name"]: each for each in elements}
        for each in (each for each in elements if self.given[each.attributes["name"]] is not each):
            raise each.place.error(f"the parameter {each.attributes['name']} is given twice")
        self.parameters: dict[str, float | str] = {}
        self.places: dict[str, Place] = {}
        self._open: list[str] = []

    def expression(self, text: str, place: Place, local: Mapping[str, str] = {}) -> float | str:
        """`local` has further names, with the expressions of ours that they stand for."""

        def of(node: ast.expr) -> ast.expr:
            match node:
                case ast.Constant(value=value) if is_finite_number(value) and not isinstance(
                    value, bool
                ):
                    return node
                case ast.Name(id=name):
                    return (
                        parsed(local[name], place)
                        if name in local
                        else ast.Name(self.name(name, place))
                    )
                case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                    return ast.UnaryOp(sign, of(operand))
                case ast.BinOp(left=left, op=op, right=right) if isinstance(op, _OPERATORS):
                    return ast.BinOp(of(left), op, of(right))
                case ast.Call(func=ast.Name(id="pow"), args=[base, power], keywords=[]):
                    return ast.BinOp(of(base), ast.Pow(), of(power))
                case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if (
                    name in _FUNCTIONS
                ):
                    return ast.Call(ast.Name(name), [*map(of, arguments)], [])
            raise place.error(
                f"{ast.unparse(node)!r:.60} is not arithmetic, and nothing in a file is run; use "
                f"numbers, parameters, + - * / ** and {', '.join(_FUNCTIONS)}"
            )

        try:
            return as_value(ast.unparse(of(parsed(text, place))))
        except RecursionError:
            raise place.error(f"{text!r:.80} is nested too deeply") from None

    def name(self, name: str, place: Place) -> str:
        """Ours for it, once it is among the parameters."""
        ours = _CONSTANTS[name][0] if name in _CONSTANTS else name
        if name != "pi" and ours not in self.parameters:
            if name in self._open or len(self._open) > _DEEPEST:
                raise place.error(f"{name} is defined in terms of itself")
            if name != ours and ours in self.given:
                raise self.given[ours].place.error(
                    f"the name {ours} is needed for {name}; rename it"
                )
            self._open.append(name)
            self.parameters[ours] = self._definition(name, place)
            self.places[ours] = self.given[name].place_of("value") if name in self.given else place
            self._open.pop()
        return ours

    def _value_of(self, name: str, place: Place) -> tuple[str, Place]:
        if name not in self.given:
            raise place.error(
                f"the parameter {name!r:.60} is unknown; {suggestion(name, self.given)}"
            )
        return self.given[name].attributes.get("value", ""), self.given[name].place_of("value")

    def _definition(self, name: str, place: Place) -> float | str:
        """kmcos's own words win over a parameter of the same name."""
        kind, _, of = name.partition("_")
        is_own_word = name in _CONSTANTS or (of and kind in ("m", "mu", "GibbsGas", "GibbsAds"))
        if is_own_word and name in self.given:
            warn(
                f"kmcos works out {name} itself, and so does mlkmc: the parameter of that name "
                f"({self.given[name].place}) is not used. Rename it, if it should be."
            )
        if name == "beta" or (of and kind in ("mu", "GibbsGas", "GibbsAds")):
            self.name("T", place)
        if name in _CONSTANTS:
            return _CONSTANTS[name][1]
        if of and kind == "m":
            try:
                return thermo.mass_of(of)
            except (ValueError, KeyError, IndexError):
                raise place.error(f"{name} is the mass of {of}, which is no formula") from None
        if of and kind in ("mu", "GibbsGas"):
            return self._of_gas(kind, of, place)
        if of and kind == "GibbsAds":
            text, own = self._value_of(f"f_{of}", place)
            modes = literal(text, own, wanted := "a list of frequencies above 0, in 1/cm")
            if not isinstance(modes, list | tuple) or not all(
                is_finite_number(f) and f > 0 for f in modes
            ):
                raise own.error(f"f_{of} must be {wanted}")
            energy = f"{self.name(f'E_{of}', place)} + {thermo.zero_point_energy(modes):.9g}"
            return f"{energy} + {thermo.of_vibrations(modes)}"
        return self.expression(*self._value_of(name, place))

    def _of_gas(self, kind: str, gas: str, place: Place) -> str:
        known = [f"{formula}gas" for formula in thermo.MOLECULES]
        if gas not in known:
            raise place.error(f"{kind}_{gas} names no gas that is known; {suggestion(gas, known)}")
        molecule = thermo.MOLECULES[gas.removesuffix("gas")]
        pressure = f"8.617333262e-05 * T * log({self.name(f'p_{gas}', place)})"
        if kind == "mu":
            return f"{thermo.chemical_potential(molecule)} + {pressure}"
        from ase.build import molecule as atoms_of  # slow to import, and seldom needed

        standard = thermo.chemical_potential(molecule.in_geometry(atoms_of(molecule.formula)), True)
        energy = (
            f"{self.name(f'E_{gas}', place)} + {thermo.zero_point_energy(molecule.vibrations):.9g}"
        )
        return f"{energy} + {standard} + {pressure}"

    def _pasted(self, text: str) -> str:
        def value(name: re.Match[str]) -> str:
            is_own = (
                name[0] in self.given and name[0] in self.parameters and name[0] not in _CONSTANTS
            )
            is_own &= name[0].partition("_")[0] not in ("m", "mu", "GibbsGas", "GibbsAds")
            return self._pasted(self.given[name[0]].attributes["value"]) if is_own else name[0]

        pasted = _NAME.sub(value, text)
        if len(pasted) > _LONGEST:
            raise InputError("too long")
        return pasted

    def differs_if_pasted(self, text: str, place: Place, program: Program) -> bool:
        """kmcos puts a parameter's text in with no brackets, so 2 * x is 2 * a + b."""
        try:
            ours, theirs = (
                program.fixed(self.expression(each, place)) for each in (text, self._pasted(text))
            )
        except InputError:
            return False
        return not math.isclose(ours, theirs, rel_tol=1e-9)
