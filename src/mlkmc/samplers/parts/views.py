"""How a kernel sees its state: each group by its address, and each array as a bare pointer.

Numba passes a named tuple by value, which for a kernel's state is hundreds of arguments to every
function, and slow to compile. It also tests the sign of every index. A view reads like the tuple,
and does neither. It also offers the class's own compiled functions, so one loop can serve several
kernels. With NUMBA_BOUNDSCHECK=1 the arrays stay arrays, and every index is checked.
"""

import hashlib
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin, lower_getattr_generic
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
)
from numba.extending import intrinsic, models, register_model

from mlkmc.samplers.parts.jit import BOUNDS_CHECKED


class View(types.Type):  # type: ignore[misc]
    """The type of a named tuple's view."""

    def __init__(self, group: Any, constants: dict[str, Any] | None = None) -> None:
        self.instance_class = group.instance_class
        self.constants = constants or getattr(self.instance_class, "constants", {})
        self.members = {
            name: _viewed(kind, _within(self.constants, name))
            for name, kind in zip(group.fields, group, strict=True)
        }
        described = f"{self.instance_class} {self.members} {self.constants}"
        layout = hashlib.sha256(described.encode()).hexdigest()
        super().__init__(f"{self.instance_class.__name__}_{layout[:12]}")

    def size_in(self, context: Any) -> int:
        """Its bytes in memory."""
        return int(context.get_abi_sizeof(_layout(context, self)))


class Records(types.Type):  # type: ignore[misc]
    """The type of a bare pointer to an array of records."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Records_{hashlib.sha256(str(dtype).encode()).hexdigest()[:12]}")


register_model(View)(models.OpaqueModel)
register_model(Records)(models.OpaqueModel)


def _within(constants: dict[str, Any], name: str) -> dict[str, Any]:
    paths = (path for path in constants if path.startswith(f"{name}."))
    return {path.removeprefix(f"{name}."): constants[path] for path in paths}


def specialised(group: Any, *subclasses: Any) -> Any:
    """The group as the first of these subclasses whose `constants` it has, or as it is.

    Those name members by their paths. They are compiled in, which drops the code they rule out.
    """
    for special in subclasses:
        if all(operator.attrgetter(path)(group) == v for path, v in special.constants.items()):
            return special(*group)
    return group


def _viewed(kind: Any, constants: dict[str, Any] | None = None) -> Any:
    if isinstance(kind, types.BaseNamedTuple):
        return View(kind, constants)
    if BOUNDS_CHECKED or not isinstance(kind, types.Array) or kind.ndim > 1:
        return kind
    return (Records if isinstance(kind.dtype, types.Record) else types.CPointer)(kind.dtype)


def _layout(context: Any, kind: Any) -> Any:
    """In memory, an inner group lies within its owner."""
    if isinstance(kind, View):
        return ir.LiteralStructType([_layout(context, each) for each in kind.members.values()])
    return context.get_value_type(kind)


def _member(context: Any, builder: Any, view: View, address: Any, index: int) -> Any:
    group = builder.bitcast(address, _layout(context, view).as_pointer())
    return cgutils.gep_inbounds(builder, group, 0, index)


def _store(context: Any, builder: Any, kind: Any, value: Any, address: Any) -> None:
    if isinstance(kind, types.BaseNamedTuple):
        for index, member in enumerate(kind):
            place = cgutils.gep_inbounds(builder, address, 0, index)
            _store(context, builder, member, builder.extract_value(value, index), place)
        return
    if _viewed(kind) != kind:
        data = context.make_array(kind)(context, builder, value).data
        value = builder.bitcast(data, address.type.pointee)
    builder.store(value, address)


@intrinsic
def _view_of(_: Any, group: Any) -> Any:
    """Call it once, at the top of the function that Python calls."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = cgutils.alloca_once(builder, _layout(context, signature.return_type))
        _store(context, builder, group, arguments[0], address)
        # An empty instruction hides where the address is from, so no load moves above the stores.
        fence = ir.FunctionType(cgutils.voidptr_t, [cgutils.voidptr_t])
        plain = builder.bitcast(address, cgutils.voidptr_t)
        return builder.asm(fence, "", "=r,0,~{memory}", [plain], side_effect=True)

    return View(group)(group), generate


@infer_getattr
class _MemberType(AttributeTemplate):  # type: ignore[misc]
    key = View

    def generic_resolve(self, view: View, name: str) -> Any:
        if name in view.members:
            return view.members[name]
        own = getattr(view.instance_class, name, None)
        return own and types.Dispatcher(own)


def _load_unchanging(builder: Any, address: Any) -> Any:
    """A tuple cannot change. LLVM would forget that when it split a load of several numbers."""
    if isinstance(kind := address.type.pointee, ir.ArrayType):
        parts = (cgutils.gep_inbounds(builder, address, 0, i) for i in range(kind.count))
        return cgutils.pack_array(builder, [_load_unchanging(builder, each) for each in parts])
    value = builder.load(address)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_getattr_generic(View)
def _read_member(context: Any, builder: Any, view: View, address: Any, name: str) -> Any:
    if name not in view.members:
        return context.get_dummy_value()
    if name in view.constants:
        return context.get_constant(view.members[name], view.constants[name])
    place = _member(context, builder, view, address, list(view.members).index(name))
    if isinstance(view.members[name], View):
        return builder.bitcast(place, cgutils.voidptr_t)
    return _load_unchanging(builder, place)


@infer_global(operator.getitem)
class _RecordType(AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Any, _: Any) -> Any:
        records, index = arguments
        if isinstance(records, Records) and isinstance(index, types.Integer):
            return records.dtype(records, types.intp)


@lower_builtin(operator.getitem, Records, types.Integer)
def _read_record(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    rows = builder.bitcast(arguments[0], context.get_value_type(signature.return_type))
    return builder.gep(rows, [arguments[1]], inbounds=True)


view_of: Any = _view_of


def offer(group: type, *functions: Any) -> None:
    """Let compiled code reach these functions through a view, as `engine.advance(engine, ...)`."""
    for function in functions:
        setattr(group, function.__name__, function)
