"""The ranges that the protocols' parameters share."""

from typing import Annotated, TypeAlias

from msgspec import Meta

Seconds: TypeAlias = Annotated[float, Meta(ge=0.001, le=3600)]
Hops: TypeAlias = Annotated[int, Meta(ge=1, le=255)]
Small: TypeAlias = Annotated[int, Meta(ge=1, le=16)]
Share: TypeAlias = Annotated[float, Meta(ge=0, le=1)]
Limit: TypeAlias = Annotated[int, Meta(ge=1, le=1 << 30)]
