"""`kind: population`: many like agents, whose rewards and moves depend on counts."""

from __future__ import annotations

from typing import TYPE_CHECKING

from distmech.kinds import Kind, KindSolver, PageView, ScenarioFormat, Simulator, TerminalView

if TYPE_CHECKING:
    from distmech.io.schema import KindSchema
    from distmech.planning.population.model import Population, PopulationResult


class PopulationKind(Kind["Population", "PopulationResult"]):
    def classes(self) -> tuple[type[Population], type[PopulationResult]]:
        from distmech.planning.population import model

        return model.Population, model.PopulationResult

    def files(self) -> ScenarioFormat[Population]:
        from distmech.planning.population import files

        return ScenarioFormat(files.read_population, files.write_population, replaceable=("horizon", "discount"))

    def schema(self) -> KindSchema:
        from distmech.planning.population import files

        return files.SCHEMA

    def solver(self) -> KindSolver[Population, Population, PopulationResult]:
        from distmech.planning.population import solve

        return KindSolver(solve.METHODS, solve.run_population)

    def simulator(self) -> Simulator[Population, PopulationResult]:
        from distmech.planning.population import simulate

        return Simulator(simulate.check, simulate.prepare)

    def page(self) -> PageView[Population, PopulationResult]:
        from distmech.planning.population import report

        return PageView(report.TITLE, report.TABLES, report.sections, headline=report.headline)

    def terminal(self) -> TerminalView[Population, PopulationResult]:
        from distmech.planning.population import terminal

        return TerminalView(terminal.summary, terminal.display, details=terminal.details)


KIND = PopulationKind()
