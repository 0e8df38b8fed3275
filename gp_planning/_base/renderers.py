"""How results find the report layer, which lies above them and is loaded only when needed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Renderers:
    """The ways to show a result."""

    text: Callable[[Any], str]
    details: Callable[[Any], str]
    html: Callable[[Any], str]
    page: Callable[[Sequence[Any], str | None], str]
    picture: Callable[[Any, Any], Any]


_loaders: list[Callable[[], Renderers]] = []


def register_renderers(load: Callable[[], Renderers]) -> None:
    """Say where the renderers come from. The package's root does."""
    _loaders.append(load)


def renderers() -> Renderers:
    return _loaders[-1]()


_writers: list[Callable[[], Any]] = []


def register_writers(load: Callable[[], Any]) -> None:
    """Say likewise where a model's `save` and `export` come from."""
    _writers.append(load)


def writers() -> Any:
    return _writers[-1]()
