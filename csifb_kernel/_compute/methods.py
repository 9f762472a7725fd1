"""Methods that users' Numba code can call on one of our NamedTuples."""

from typing import Any, TypeVar

from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, models, register_model, typeof_impl

from .compiler.subroutines import method_type

Class = TypeVar("Class", bound=type)


class _TupleWithMethods(types.NamedTuple):
    """A type of our own, since a method of Numba's would hide a field of that name in all named tuples."""


register_model(_TupleWithMethods)(models.TupleModel)


@infer_getattr
class _Methods(AttributeTemplate):
    key = _TupleWithMethods

    def generic_resolve(self, owner: _TupleWithMethods, name: str) -> Any:
        return method_type(owner, name)


def with_methods(tuple_class: Class) -> Class:
    """Let Numba code call the `kernel` and `inline` functions in this NamedTuple as its methods."""

    @typeof_impl.register(tuple_class)
    def _type_of(value: Any, context: Any) -> Any:
        kinds = [typeof_impl(member, context) for member in value]
        return None if None in kinds else _TupleWithMethods(kinds, tuple_class)

    return tuple_class
