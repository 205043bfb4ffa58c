"""A step's signature is its wiring: each argument's annotation says where its value comes from.

From that follow the steps that it needs, what its fingerprint covers, and why it is skipped. It is handed nothing
else, so it cannot read what would leave its results stale. docs/architecture.md lists the kinds of argument.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce
from hashlib import sha256
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel
from pydantic_core import to_json

from cardrisk.config import ESTIMATES, Config
from cardrisk.errors import UnavailableError
from cardrisk.modelling.saved import SavedModel
from cardrisk.registry.client import Registry
from cardrisk.results.products import Product
from cardrisk.runtime.blocks import Workers
from cardrisk.runtime.state import digest
from cardrisk.settings import Period, Settings
from cardrisk.stages.workspace import Workspace

F = TypeVar("F", bound=Callable[..., Any])

#: The steps that settle which months are left out: of the macro series and a file of recoveries, and of the book.
SERIES_EXCLUSIONS, EXCLUSIONS = "series_exclusions", "exclusions"


class Skipped(Exception):
    """The step is not run. The message is the reason that the log and the report give."""


class Idle(Skipped):
    """The config gives the step nothing to do, which is not worth a mention."""


class Exclusions(Product):
    #: By the key of each estimate that has no `exclude` of its own.
    periods: dict[str, list[Period]] = {}


@dataclass
class Call:
    """One step's arguments, each of which is worked out once."""

    work: Workspace
    step: str = ""
    #: By type, the arguments that only the runner can give.
    supplied: dict[type, Any] = field(default_factory=dict)
    derived: dict[Callable[..., Any], Any] = field(default_factory=dict)

    def get(self, annotation: Any) -> Any:
        """What an argument of this annotation would be given."""
        return source_of(annotation).value(self)


class Source:
    """Where an argument comes from."""

    def needs(self, config: Config) -> Iterator[str]:
        """The steps that must have run."""
        return iter(())

    def fingerprint(self, call: Call) -> Any:
        """All that the value depends on, apart from what those steps made."""
        return None

    def value(self, call: Call) -> Any:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Setting(Source):
    """A key or a section of the config. An estimate's section comes with its `exclude` settled."""

    path: str
    #: These narrow a section, so that the step does not rerun for the rest. Reading a key left out is an error.
    only: Collection[str] | None = None
    without: Collection[str] = ()
    #: This takes a part of any other value, for the same reason.
    part: Callable[[Any], Any] = lambda value: value
    #: The small files that the value names, which are compared by content.
    files: Callable[[Any], list[Path]] = lambda value: []
    #: Whether the step has nothing to do if the value is empty.
    needed: bool = False

    def _keeps(self, key: str) -> bool:
        return key not in self.without and (self.only is None or key in self.only)

    def needs(self, config: Config) -> Iterator[str]:
        for estimate in ESTIMATES:
            inner = f"{estimate}.exclude".removeprefix(f"{self.path}.")
            if inner != f"{estimate}.exclude" and self._keeps(inner.partition(".")[0]):
                has_file = estimate == "models.recovery" and config.recoveries is not None
                yield SERIES_EXCLUSIONS if has_file or estimate.startswith("stress.") else EXCLUSIONS

    def fingerprint(self, call: Call) -> Any:
        value = self.value(call)
        files = [
            (file.name, sha256(file.read_bytes()).hexdigest()) for file in self.files(value) if file.is_file()
        ]
        return self.path, _as_given(value), files

    def value(self, call: Call) -> Any:
        config = call.work.config
        for step in self.needs(config):
            config = config.excluding(Exclusions.of(call.work.results, step).periods)
        value = self.part(reduce(getattr, self.path.split("."), config))
        if self.needed and not value:
            raise Idle
        if isinstance(value, Settings):
            value = value.model_copy()
            for key in (key for key in type(value).model_fields if not self._keeps(key)):
                del vars(value)[key]
                value.model_fields_set.discard(key)
        return value


def _as_given(value: Any) -> tuple[str, str]:
    """It matters whether a user wrote a default out, and in which order the scenarios come."""
    written = value.model_dump_json(exclude_unset=True) if isinstance(value, BaseModel) else ""
    return to_json(value).decode(), written


@dataclass(frozen=True, eq=False)
class From(Source):
    """What a step made, as a `Product` or a saved model. If that step was skipped, so is this one."""

    #: Its name, or a function that chooses it.
    step: str | Callable[[Config], str]
    kind: type[Product] | type[SavedModel] = Product

    def needs(self, config: Config) -> Iterator[str]:
        yield self.step if isinstance(self.step, str) else self.step(config)

    def value(self, call: Call) -> Any:
        work, step = call.work, next(self.needs(call.work.config))
        if reason := work.results.skipped(step):
            raise Skipped(reason)
        if issubclass(self.kind, Product):
            return self.kind.of(work.results, step, lambda name: work.tables.read(name))
        text = Product.of(work.results, step).text(f"models/{step}.json") or ""
        return work.keeping(self.kind, text, partial(self.kind.from_json, text))


@dataclass(frozen=True)
class Needed:
    """Marks an argument whose absence is an error, if the user asked for the step by writing its section."""

    #: A sentence to put before the reason.
    because: str = ""


@dataclass(frozen=True, eq=False)
class OrElse(Source):
    """Another source, with something else in place of a skip."""

    source: Source
    instead: Callable[[Skipped], Any]

    def needs(self, config: Config) -> Iterator[str]:
        return self.source.needs(config)

    def fingerprint(self, call: Call) -> Any:
        try:
            return self.source.fingerprint(call)
        except Skipped as reason:
            return str(reason)

    def value(self, call: Call) -> Any:
        try:
            return self.source.value(call)
        except Skipped as reason:
            return self.instead(reason)


@dataclass(frozen=True, eq=False)
class Wired(Source):
    """A function whose own arguments are wired."""

    function: Callable[..., Any]
    #: Whether it looks outside the pipeline. Then its value is fingerprinted, and not its arguments.
    watched: bool = False
    #: Whether the workspace keeps its latest value for later steps.
    kept: bool = False

    @cached_property
    def sources(self) -> dict[str, Source]:
        hints = get_type_hints(self.function, include_extras=True)
        if not self.watched and (
            whole := [name for name, hint in hints.items() if hint in (Config, Workspace)]
        ):
            raise TypeError(
                f"{self.function.__name__} takes `{whole[0]}` whole. Ask for the parts that it reads."
            )
        return {name: source_of(hint) for name, hint in hints.items() if name != "return"}

    def needs(self, config: Config) -> Iterator[str]:
        return (need for source in self.sources.values() for need in source.needs(config))

    def fingerprint(self, call: Call) -> Any:
        return self.value(call) if self.watched else [s.fingerprint(call) for s in self.sources.values()]

    def value(self, call: Call) -> Any:
        if self.function not in call.derived:
            arguments = {name: source.value(call) for name, source in self.sources.items()}
            make = partial(self.function, **arguments)
            if self.kept:
                # This is all that decides whether a step with the same arguments runs again.
                key = digest(self.fingerprint(call), call.work.contents(self.needs(call.work.config)))
                make = partial(call.work.keeping, self.function, key, make)
            call.derived[self.function] = make()
        return call.derived[self.function]


@dataclass(frozen=True, eq=False)
class Service(Source):
    """A connection, or where a step writes. It does not bear on what the step makes, but for its `settings`."""

    get: Callable[[Call], Any]
    settings: Callable[[Call], Any] = lambda call: None

    def fingerprint(self, call: Call) -> Any:
        return self.settings(call)

    def value(self, call: Call) -> Any:
        return self.get(call)


def _sections(kind: type[Settings], prefix: str = "") -> Iterator[tuple[type, str]]:
    for name, entry in kind.model_fields.items():
        is_optional = get_origin(entry.annotation) in (Union, UnionType)
        for inner in get_args(entry.annotation) if is_optional else (entry.annotation,):
            if isinstance(inner, type) and issubclass(inner, Settings):
                yield inner, prefix + name
                yield from _sections(inner, f"{prefix}{name}.")


#: By annotation, all that give a value of it. A bare annotation must have exactly one.
SOURCES: dict[Any, list[Source]] = {}


def provide(annotation: Any, source: Source) -> None:
    SOURCES.setdefault(annotation, []).append(source)


for _kind, _path in _sections(Config):
    provide(_kind, Setting(_path, needed=True))
provide(Config, Service(lambda call: call.work.config))
provide(Workspace, Service(lambda call: call.work))
provide(Workers, Service(lambda call: call.work.workers))
provide(Registry, Service(lambda call: call.work.registry))


def derived(function: F) -> F:
    """Give what this returns to each argument that is annotated as its return is. Nothing is stored."""
    provide(get_type_hints(function)["return"], Wired(function))
    return function


def kept(function: F) -> F:
    """Like `derived`, but later steps get the same object for as long as its arguments stay the same.

    It is for what is slow to make. The function must log nothing, and its value must hold no product or Spark frame.
    """
    provide(get_type_hints(function)["return"], Wired(function, kept=True))
    return function


def watched(function: F) -> F:
    """Like `derived`, but it runs before each step that takes it, and the step reruns if its value has changed.

    It is for what can change by itself, such as input files or a registry, and for a small value that often stays the
    same when its settings change. It may take the whole `Config` or `Workspace`.
    """
    provide(get_type_hints(function)["return"], Wired(function, watched=True))
    return function


def source_of(annotation: Any) -> Source:
    kind, *marks = get_args(annotation) or (annotation,)
    if get_origin(annotation) is Annotated:
        *inner, mark = marks
        return _marked(Annotated[kind, *inner] if inner else kind, mark)
    if get_origin(annotation) in (Union, UnionType) and marks in ([NoneType], [Skipped]):
        return OrElse(source_of(kind), lambda reason: reason if marks == [Skipped] else None)
    if len(found := SOURCES.get(annotation, [])) != 1:
        raise TypeError(
            f"{len(found)} steps, settings or derived values give {annotation}. Say which is meant, with "
            "Annotated[..., From('step')] or Annotated[..., Setting('key')]."
        )
    return found[0]


def _marked(kind: Any, mark: Source | Needed) -> Source:
    if isinstance(mark, Needed):

        def unavailable(reason: Skipped) -> None:
            raise UnavailableError(f"{mark.because} {reason}".lstrip())

        return OrElse(source_of(kind), unavailable)
    return From(mark.step, kind) if isinstance(mark, From) else mark


#: Settings that many steps read.
Seed = Annotated[int, Setting("seed")]
Synthetic = Annotated[bool, Setting("synthetic")]
StepMonths = Annotated[int, Setting("panel.step_months")]
HorizonMonths = Annotated[int, Setting("stress.horizon_months")]
HoldoutMonths = Annotated[int, Setting("validation.holdout_months")]
