"""Values and ranges for some of the parameters, each checked on its own."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, TypeAdapter, ValidationError

from cardrisk.equilibrium.settings import Number, Parameters
from cardrisk.errors import did_you_mean

NAMES = tuple(Parameters.model_fields)
Value = float | int | str | None


@cache
def _adapter(name: str) -> TypeAdapter[Value]:
    field = Parameters.model_fields[name]
    kind: Any = Annotated[(field.annotation, field)]
    return TypeAdapter(kind, config={"allow_inf_nan": False})


def checked(name: str, value: Any) -> Value:
    """The value as the model reads it, so that '1/12' is a number."""
    if name not in NAMES:
        raise ValueError(
            f"'{name}' is not a parameter.{did_you_mean(name, NAMES) or ' Known: ' + ', '.join(NAMES)}"
        )
    try:
        return _adapter(name).validate_python(value)
    except ValidationError as error:
        raise ValueError(f"{name} = {value}: {reason(error)}") from None


def reason(error: ValidationError) -> str:
    return error.errors()[0]["msg"].removeprefix("Value error, ")


def label(changes: Mapping[str, Value]) -> str:
    return " ".join(
        f"{name}={v:.6g}" if isinstance(v, float) else f"{name}={v}" for name, v in changes.items()
    )


def _changes(given: dict[str, Any]) -> dict[str, Value]:
    return {name: checked(name, value) for name, value in given.items()}


def _columns(given: dict[str, Any]) -> dict[str, list[Value]]:
    lists = {name: values if isinstance(values, list | tuple) else [values] for name, values in given.items()}
    if empty := [name for name, values in lists.items() if not values]:
        raise ValueError(f"{empty[0]} has no values")
    return {name: [checked(name, value) for value in values] for name, values in lists.items()}


def _ranges(given: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    for name, (low, high) in given.items():
        if not all(isinstance(checked(name, end), float) for end in (low, high)):
            raise ValueError(f"{name} is not continuous, so it cannot have a range")
        if low >= high:
            raise ValueError(f"the range of {name} must be [low, high], not [{low:g}, {high:g}]")
    return given


#: A value for each parameter named.
Changes = Annotated[dict[str, Any], AfterValidator(_changes)]
#: A list of values for each parameter named. A bare value is a list of one.
Columns = Annotated[dict[str, Any], AfterValidator(_columns)]
#: [low, high] for each parameter named.
Ranges = Annotated[dict[str, tuple[Number, Number]], AfterValidator(_ranges)]
