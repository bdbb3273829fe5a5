"""`kind: decmdp`: a team whose agents move apart and share some rewards."""

from __future__ import annotations

from typing import TYPE_CHECKING

from distmech.kinds import Kind, KindSolver, PageView, ScenarioFormat, Simulator, TerminalView

if TYPE_CHECKING:
    from distmech.io.schema import KindSchema
    from distmech.planning.decmdp.model import DecMDP, DecMDPResult


class DecMDPKind(Kind["DecMDP", "DecMDPResult"]):
    def classes(self) -> tuple[type[DecMDP], type[DecMDPResult]]:
        from distmech.planning.decmdp import model

        return model.DecMDP, model.DecMDPResult

    def files(self) -> ScenarioFormat[DecMDP]:
        from distmech.planning.decmdp import files

        return ScenarioFormat(files.read_decmdp, files.write_decmdp)

    def schema(self) -> KindSchema:
        from distmech.planning.decmdp import files

        return files.SCHEMA

    def solver(self) -> KindSolver[DecMDP, DecMDP, DecMDPResult]:
        from distmech.planning.decmdp import solve

        return KindSolver(solve.METHODS, solve.run_decmdp, before=solve.before)

    def simulator(self) -> Simulator[DecMDP, DecMDPResult]:
        from distmech.planning.decmdp import simulate

        return Simulator(simulate.check, simulate.prepare)

    def page(self) -> PageView[DecMDP, DecMDPResult]:
        from distmech.planning.decmdp import report

        return PageView(report.TITLE, report.TABLES, report.sections, headline=report.headline)

    def terminal(self) -> TerminalView[DecMDP, DecMDPResult]:
        from distmech.planning.decmdp import terminal

        return TerminalView(terminal.summary, terminal.display, details=terminal.details)


KIND = DecMDPKind()
