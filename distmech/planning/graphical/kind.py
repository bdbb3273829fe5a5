"""`kind: graphical`: agents whose moves and rewards depend on their neighbours' states."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from distmech.kinds import Kind, KindSolver, PageView, ScenarioFormat, Simulator, TerminalView

if TYPE_CHECKING:
    from distmech.io.schema import KindSchema
    from distmech.planning.graphical.model import Graphical, GraphicalResult


class GraphicalKind(Kind["Graphical", "GraphicalResult"]):
    options: ClassVar = {"compare": "graphical models, which have a selfish and a social objective"}

    def classes(self) -> tuple[type[Graphical], type[GraphicalResult]]:
        from distmech.planning.graphical import model

        return model.Graphical, model.GraphicalResult

    def files(self) -> ScenarioFormat[Graphical]:
        from distmech.planning.graphical import files

        return ScenarioFormat(files.read_graphical, files.write_graphical, replaceable=("discount",))

    def schema(self) -> KindSchema:
        from distmech.planning.graphical import files

        return files.SCHEMA

    def solver(self) -> KindSolver[Graphical, Graphical, GraphicalResult]:
        from distmech.planning.graphical import solve

        return KindSolver(solve.METHODS, solve.run_graphical)

    def simulator(self) -> Simulator[Graphical, GraphicalResult]:
        from distmech.planning.graphical import simulate

        return Simulator(simulate.check, simulate.prepare)

    def page(self) -> PageView[Graphical, GraphicalResult]:
        from distmech.planning.graphical import report

        return PageView(report.TITLE, report.TABLES, report.sections, headline=report.headline, verdict=report.verdict)

    def terminal(self) -> TerminalView[Graphical, GraphicalResult]:
        from distmech.planning.graphical import terminal

        return TerminalView(terminal.summary, terminal.display)


KIND = GraphicalKind()
