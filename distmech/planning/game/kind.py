"""`kind: game`: two players, each with payoffs of its own."""

from __future__ import annotations

from typing import TYPE_CHECKING

from distmech.kinds import Kind, KindSolver, PageView, ScenarioFormat, Simulator, TerminalView

if TYPE_CHECKING:
    from distmech.io.schema import KindSchema
    from distmech.planning.game.model import Game, GameResult


class GameKind(Kind["Game", "GameResult"]):
    def classes(self) -> tuple[type[Game], type[GameResult]]:
        from distmech.planning.game import model

        return model.Game, model.GameResult

    def files(self) -> ScenarioFormat[Game]:
        from distmech.planning.game import files

        return ScenarioFormat(files.read_game, files.write_game)

    def schema(self) -> KindSchema:
        from distmech.planning.game import files

        return files.SCHEMA

    def solver(self) -> KindSolver[Game, Game, GameResult]:
        from distmech.planning.game import solve

        return KindSolver(solve.METHODS, solve.run_game, before=solve.before)

    def simulator(self) -> Simulator[Game, GameResult]:
        from distmech.planning.game import simulate

        return Simulator(simulate.check, simulate.prepare)

    def page(self) -> PageView[Game, GameResult]:
        from distmech.planning.game import report

        return PageView(report.TITLE, report.TABLES, report.sections, verdict=report.verdict)

    def terminal(self) -> TerminalView[Game, GameResult]:
        from distmech.planning.game import terminal

        return TerminalView(terminal.summary, terminal.display)


KIND = GameKind()
