"""`kind: edicr`: a team with event-driven interactions and complex rewards."""

from __future__ import annotations

from typing import TYPE_CHECKING

from distmech.kinds import Kind, KindSolver, PageView, ScenarioFormat, Simulator, TerminalView

if TYPE_CHECKING:
    from distmech.io.schema import KindSchema
    from distmech.planning.edicr.model import EDICR, EDICRResult


class EDICRKind(Kind["EDICR", "EDICRResult"]):
    def classes(self) -> tuple[type[EDICR], type[EDICRResult]]:
        from distmech.planning.edicr import model

        return model.EDICR, model.EDICRResult

    def files(self) -> ScenarioFormat[EDICR]:
        from distmech.planning.edicr import files

        return ScenarioFormat(files.read_edicr, files.write_edicr, replaceable=("horizon",))

    def schema(self) -> KindSchema:
        from distmech.planning.edicr import files

        return files.SCHEMA

    def solver(self) -> KindSolver[EDICR, EDICR, EDICRResult]:
        from distmech.planning.edicr import solve

        return KindSolver(solve.METHODS, solve.run_edicr, before=solve.before)

    def simulator(self) -> Simulator[EDICR, EDICRResult]:
        from distmech.planning.edicr import simulate

        return Simulator(simulate.check, simulate.prepare)

    def page(self) -> PageView[EDICR, EDICRResult]:
        from distmech.planning.edicr import report

        return PageView(report.TITLE, report.TABLES, report.sections, headline=report.headline)

    def terminal(self) -> TerminalView[EDICR, EDICRResult]:
        from distmech.planning.edicr import terminal

        return TerminalView(terminal.summary, terminal.display, details=terminal.details)


KIND = EDICRKind()
