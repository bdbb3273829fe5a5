"""`kind: bilinear`: a separable bilinear program."""

from __future__ import annotations

from typing import TYPE_CHECKING

from distmech.kinds import Kind, KindSolver, PageView, ScenarioFormat, Simulator, TerminalView

if TYPE_CHECKING:
    from distmech.io.schema import KindSchema
    from distmech.planning.bilinear.model import Bilinear, BilinearResult


class BilinearKind(Kind["Bilinear", "BilinearResult"]):
    def classes(self) -> tuple[type[Bilinear], type[BilinearResult]]:
        from distmech.planning.bilinear import model

        return model.Bilinear, model.BilinearResult

    def files(self) -> ScenarioFormat[Bilinear]:
        from distmech.planning.bilinear import files

        return ScenarioFormat(files.read_bilinear, files.write_bilinear)

    def schema(self) -> KindSchema:
        from distmech.planning.bilinear import files

        return files.SCHEMA

    def solver(self) -> KindSolver[Bilinear, Bilinear, BilinearResult]:
        from distmech.planning.bilinear import solve

        return KindSolver(solve.METHODS, solve.run_bilinear, before=solve.before)

    def simulator(self) -> Simulator[Bilinear, BilinearResult]:
        from distmech.planning.bilinear import simulate

        return Simulator(simulate.check, simulate.prepare)

    def page(self) -> PageView[Bilinear, BilinearResult]:
        from distmech.planning.bilinear import report

        return PageView(report.TITLE, report.TABLES, report.sections, headline=report.headline)

    def terminal(self) -> TerminalView[Bilinear, BilinearResult]:
        from distmech.planning.bilinear import terminal

        return TerminalView(terminal.summary, terminal.display, details=terminal.details)


KIND = BilinearKind()
