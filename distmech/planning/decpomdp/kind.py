"""`kind: decpomdp`: a team that sees the state only through its observations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from distmech.kinds import ForeignFormat, Kind, KindSolver, PageView, ScenarioFormat, Simulator, TerminalView

if TYPE_CHECKING:
    from distmech.core.options import LoadOptions
    from distmech.io.schema import KindSchema
    from distmech.planning.decpomdp.model import DecPOMDP, DecPOMDPResult


class DecPOMDPKind(Kind["DecPOMDP", "DecPOMDPResult"]):
    def classes(self) -> tuple[type[DecPOMDP], type[DecPOMDPResult]]:
        from distmech.planning.decpomdp import model

        return model.DecPOMDP, model.DecPOMDPResult

    def files(self) -> ScenarioFormat[DecPOMDP]:
        from distmech.planning.decpomdp import files

        return ScenarioFormat(files.read_decpomdp, files.write_decpomdp, replaceable=("horizon", "discount"))

    def schema(self) -> KindSchema:
        from distmech.planning.decpomdp import files

        return files.SCHEMA

    def solver(self) -> KindSolver[DecPOMDP, DecPOMDP, DecPOMDPResult]:
        from distmech.planning.decpomdp import solve

        return KindSolver(solve.METHODS, solve.run_decpomdp, before=solve.before)

    def simulator(self) -> Simulator[DecPOMDP, DecPOMDPResult]:
        from distmech.planning.decpomdp import simulate

        return Simulator(simulate.check, simulate.prepare)

    def page(self) -> PageView[DecPOMDP, DecPOMDPResult]:
        from distmech.planning.decpomdp import report

        return PageView(report.TITLE, report.TABLES, report.sections, headline=report.headline)

    def terminal(self) -> TerminalView[DecPOMDP, DecPOMDPResult]:
        from distmech.planning.decpomdp import terminal

        return TerminalView(terminal.summary, terminal.display, details=terminal.details)

    def foreign_formats(self) -> Sequence[ForeignFormat[DecPOMDP]]:
        return [ForeignFormat((".dpomdp",), r"^[ \t]*agents[ \t]*:", _read_dpomdp)]


def _read_dpomdp(text: str, options: LoadOptions) -> DecPOMDP:
    from distmech.planning.decpomdp.dpomdp import read_dpomdp

    options.only("a Dec-POMDP", "horizon", "discount")
    return read_dpomdp(text, horizon=options.horizon, discount=options.discount)


KIND = DecPOMDPKind()
