"""The kinds of scenario: what each must bring, and the table of them.

A kind is a folder whose `kind.py` defines `KIND`, and one line in `KINDS`. The package knows it in no other way. Each
method of a `Kind` imports the part that it returns, so a solve loads no report and `--help` no numerical library.
"""

from __future__ import annotations

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, TypeVar

if TYPE_CHECKING:
    from rich.console import RenderableType

    from distmech.auction.verify import Verdict
    from distmech.core.answers import Answer, Explanation, PolicyValues, SupplySweep
    from distmech.core.options import LoadOptions, Options
    from distmech.core.result import Model, Progress, Result
    from distmech.core.table import Table
    from distmech.io.schema import KindSchema
    from distmech.output.blocks import Section
    from distmech.output.comparison import Alternative, PairedExperiment
    from distmech.output.experiment import Experiment
    from distmech.runtime import Control, Pool

KINDS = {
    "auction": "distmech.auction.kind",
    "graphical": "distmech.planning.graphical.kind",
    "bilinear": "distmech.planning.bilinear.kind",
    "decmdp": "distmech.planning.decmdp.kind",
    "game": "distmech.planning.game.kind",
    "decpomdp": "distmech.planning.decpomdp.kind",
    "edicr": "distmech.planning.edicr.kind",
    "population": "distmech.planning.population.kind",
}
"""The module that defines each kind, by the word that follows `kind:` in a scenario."""

M = TypeVar("M", bound="Model[Any]")
R = TypeVar("R", bound="Result")
P = TypeVar("P")
M_contra = TypeVar("M_contra", contravariant=True)


@dataclass(frozen=True)
class ScenarioFormat(Generic[M]):
    """The keys of a scenario other than `format` and `kind`. `read` also gets the folder that its paths start from."""

    read: Callable[[dict[str, Any], Path], M]
    write: Callable[[M], dict[str, Any]]
    replaceable: Sequence[str] = ()
    """The top-level keys that the keywords of `load` may replace."""


@dataclass(frozen=True)
class ForeignFormat(Generic[M]):
    """Another tool's format. A file is known by its suffix, or else by a line that matches the pattern `sign`."""

    suffixes: Sequence[str]
    sign: str
    read: Callable[[str, LoadOptions], M]


@dataclass(frozen=True)
class KindSolver(Generic[M, P, R]):
    """`run` does the work, in this process or in a Ray actor. The first of `methods` is the default.

    `before` and `after` run in the caller's process. `before` refuses what cannot work, and returns what `run` gets in
    place of the model. `after` returns the result that the caller gets.
    """

    methods: Iterable[str]
    run: Callable[[Pool, Control, P, Options], R]
    before: Callable[[M, Options], P] | None = None
    after: Callable[[M, Options, R], R] | None = None
    snapshot: Callable[[M, Progress], Progress] | None = None
    """Turns each snapshot from `run` into the one that the caller sees."""


@dataclass(frozen=True)
class Simulator(Generic[M, R]):
    """`check` raises InputError for a result of another model. `prepare` also gets the most steps of a run."""

    check: Callable[[M, R], None]
    prepare: Callable[[M, R, int | None], Experiment]
    compare: Callable[[M, R, Alternative, int | None], PairedExperiment] | None = None
    """Prepares runs of the user's own allocation or rule beside the result's plan, if the kind has such."""


@dataclass(frozen=True)
class PageView(Generic[M, R]):
    """A result in a report, a notebook and a spreadsheet. The first of `tables` is the main one."""

    title: str
    tables: Mapping[str, Callable[[R], Table]]
    sections: Callable[[M, R], Iterable[Section]]
    headline: Callable[[M, R], Mapping[str, str | float]] = lambda model, result: {}
    """The figures that stand beside the value."""
    verdict: Callable[[R], str | None] = lambda result: None
    """What is proved, where the usual sentence on the gap would mislead."""
    warnings: Callable[[M, R], Iterable[str]] = lambda model, result: ()
    """What stands out below those figures."""
    appendix: Callable[[R], Iterable[Section]] = lambda result: ()
    """The sections that come last, after the simulation."""
    more_tables: Callable[[R], Mapping[str, Callable[[R], Table]]] = lambda result: {}
    """The tables that only some results have."""


@dataclass(frozen=True)
class TerminalView(Generic[M, R]):
    """`check` prints the counts of `summary` and the facts of `details`. `solve` prints `display`, cut to some rows."""

    summary: Callable[[M], Mapping[str, int]]
    display: Callable[[R, int | None], Iterable[RenderableType]]
    details: Callable[[M], Mapping[str, object]] = lambda model: {}


@dataclass(frozen=True)
class Questions(Generic[M, R]):
    """`explain` and `sweep` run where a solve would, once their checks have passed in the caller's process."""

    check_explain: Callable[[M, R, str | None], None]
    explain: Callable[[Pool, Control, M, R, str | None, Options], Explanation]
    check_sweep: Callable[[M, str], None]
    sweep: Callable[[Pool, Control, M, str, Sequence[float], Options], SupplySweep]
    evaluate: Callable[[M, str | None, Any, R | None], PolicyValues]
    for_report: Callable[[M, R, Sequence[Answer]], list[Answer]]
    """The answers that a report shows, given those that the user wants included."""


class MpsWriter(Protocol[M_contra]):
    def __call__(self, model: M_contra, path: Path, /, *, minimize: bool) -> None: ...


@dataclass(frozen=True)
class ChosenActions:
    """What each agent does now, by name and as a table."""

    actions: dict[str, Any]
    table: Table


class Kind(ABC, Generic[M, R]):
    """A kind of scenario, with models of class `M` and results of class `R`."""

    options: ClassVar[Mapping[str, str]] = {}
    """The keywords of `solve` that it takes and some kinds do not, each with the words that end "... is for"."""

    @abstractmethod
    def classes(self) -> tuple[type[M], type[R]]:
        """The model's and the result's. The `kind` of both is the word in `KINDS`."""

    @abstractmethod
    def files(self) -> ScenarioFormat[M]: ...

    @abstractmethod
    def schema(self) -> KindSchema: ...

    @abstractmethod
    def solver(self) -> KindSolver[M, Any, R]: ...

    @abstractmethod
    def simulator(self) -> Simulator[M, R]: ...

    @abstractmethod
    def page(self) -> PageView[M, R]: ...

    @abstractmethod
    def terminal(self) -> TerminalView[M, R]: ...

    def foreign_formats(self) -> Sequence[ForeignFormat[M]]:
        """Other tools' formats that `load` reads as this kind. Each `read` imports its parser itself."""
        return ()

    def questions(self) -> Questions[M, R] | None:
        """For `explain`, `sweep` and `evaluate`, if the kind has resources or policies to ask about."""
        return None

    def mps_writer(self) -> MpsWriter[M] | None:
        """For `distmech export`, if a model is one MILP."""
        return None

    def verifier(self) -> Callable[[M, Path], Verdict] | None:
        """For `distmech verify`, if the solver writes certificates."""
        return None

    def decider(self) -> Callable[[M, R, object, int, Mapping[str, float] | None, int], ChosenActions] | None:
        """For `distmech decide`. After the model and the result, it takes the states, step, stocks and seed."""
        return None

    def as_model(self, item: object) -> M | None:
        """The model that `item` is or stands for, if that is of this kind."""
        model_class, _ = self.classes()
        return item if isinstance(item, model_class) else None


def kind_named(name: str) -> Kind[Any, Any]:
    """One of the `KINDS`."""
    kind: Kind[Any, Any] = importlib.import_module(KINDS[name]).KIND
    return kind


def all_kinds() -> list[Kind[Any, Any]]:
    """In the order of the table. None of their parts is imported yet."""
    return [kind_named(name) for name in KINDS]


def as_model(item: object) -> Model[Any] | None:
    """The model of any kind that `item` is or stands for."""
    name = getattr(item, "kind", None)
    # A model names its kind, which saves importing the other kinds' classes.
    for kind in [kind_named(name)] if isinstance(name, str) and name in KINDS else all_kinds():
        model: Model[Any] | None = kind.as_model(item)
        if model is not None:
            return model
    return None
