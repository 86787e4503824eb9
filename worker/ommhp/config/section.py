"""What settings are made of. A duration is in seconds here, whatever the file wrote."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Auto = Literal["auto"]
Never = Literal["never"]
Duration = Annotated[float, Meta(ge=0.001, extra={"duration": True})]
DurationOrZero = Annotated[float, Meta(ge=0, extra={"duration": True})]
Count = Annotated[int, Meta(ge=1)]
Fraction = Annotated[float, Meta(gt=0, lt=1)]


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass
