"""`kind: auction`: resources that are sold to agents, with VCG payments."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from distmech.kinds import (
    ForeignFormat,
    Kind,
    KindSolver,
    MpsWriter,
    PageView,
    Questions,
    ScenarioFormat,
    Simulator,
    TerminalView,
)

if TYPE_CHECKING:
    from distmech.auction.model import Auction, AuctionResult
    from distmech.auction.verify import Verdict
    from distmech.core.options import LoadOptions
    from distmech.io.schema import KindSchema
    from distmech.kinds import ChosenActions


class AuctionKind(Kind["Auction", "AuctionResult"]):
    options: ClassVar = dict.fromkeys(("misbehave", "reply_timeout", "mask", "certificate", "checkpoint"), "auctions")

    def classes(self) -> tuple[type[Auction], type[AuctionResult]]:
        from distmech.auction import model

        return model.Auction, model.AuctionResult

    def files(self) -> ScenarioFormat[Auction]:
        from distmech.auction.files import scenario

        return ScenarioFormat(scenario.read_auction, scenario.write_auction, replaceable=("horizon", "sharing"))

    def schema(self) -> KindSchema:
        from distmech.auction.files import schema
        from distmech.io.schema import KindSchema

        return KindSchema(schema.AUCTION, schema.AGENTS)

    def solver(self) -> KindSolver[Auction, Any, AuctionResult]:
        from distmech.auction import solve

        # Apart from the return, so that mypy infers what `before` hands to `run`, and checks that they agree.
        solver = KindSolver(
            solve.METHODS, solve.run_auction, before=solve.before, after=solve.after, snapshot=solve.snapshot
        )
        return solver  # noqa: RET504

    def simulator(self) -> Simulator[Auction, AuctionResult]:
        from distmech.auction import simulate

        return Simulator(simulate.check, simulate.prepare, simulate.compare)

    def page(self) -> PageView[Auction, AuctionResult]:
        from distmech.auction import report

        return PageView(
            report.TITLE,
            report.TABLES,
            report.sections,
            headline=report.headline,
            warnings=report.warnings,
            appendix=report.appendix,
            more_tables=report.more_tables,
        )

    def terminal(self) -> TerminalView[Auction, AuctionResult]:
        from distmech.auction import terminal

        return TerminalView(terminal.summary, terminal.display, details=terminal.details)

    def foreign_formats(self) -> Sequence[ForeignFormat[Auction]]:
        return [
            ForeignFormat((".mdp", ".pomdp"), r"^[ \t]*(states|actions)[ \t]*:", _read_cassandra),
            ForeignFormat((".cats",), r"^[ \t]*(goods[ \t]+\d+|\d+[ \t]+\d[^\n#]*#[ \t]*$)", _read_cats),
        ]

    def questions(self) -> Questions[Auction, AuctionResult]:
        from distmech.auction.questions import evaluate, explain, report, sweep

        return Questions(
            check_explain=explain.check_explain,
            explain=explain.run_explain,
            check_sweep=sweep.check_sweep,
            sweep=sweep.run_sweep,
            evaluate=evaluate.evaluate_agent,
            for_report=report.answers_for_report,
        )

    def mps_writer(self) -> MpsWriter[Auction]:
        from distmech.auction.files.mps import export_mps

        return export_mps

    def verifier(self) -> Callable[[Auction, Path], Verdict]:
        from distmech.auction.verify import verify

        return verify

    def decider(self) -> Callable[..., ChosenActions]:
        from distmech.auction.periods.decide import decide

        return decide

    def as_model(self, item: object) -> Auction | None:
        """A bare MDP stands for an auction with the one agent "agent" and nothing for sale."""
        from distmech import MDP, Agent, Auction

        return Auction({}, {"agent": Agent(item)}) if isinstance(item, MDP) else super().as_model(item)


def _read_cassandra(text: str, options: LoadOptions) -> Auction:
    from distmech.auction.files.cassandra import read_cassandra

    options.only("one of Cassandra's files", "horizon", "discount", "fully_observed")
    return read_cassandra(
        text, horizon=options.horizon, discount=options.discount, fully_observed=options.fully_observed
    )


def _read_cats(text: str, options: LoadOptions) -> Auction:
    from distmech.auction.files.cats import read_cats

    options.only("a CATS auction")
    return read_cats(text)


KIND = AuctionKind()
