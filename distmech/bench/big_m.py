"""The stepped program as Varakantham, Adulyasak and Jaillet (2014) write it: Algorithm 4 with equations 10 to 17.

Each M is the least that is valid. It covers what `domains.crowd` makes: rewards of zero or more, on a pair's own count.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.optimize.builder import LPBuilder
from distmech.optimize.program import LinearProgram
from distmech.planning.population.model import Population
from distmech.planning.population.network import Network


def big_m_program(model: Population) -> LinearProgram:
    """Its variables are fractions of the population."""
    arrays, builder, size, binaries = model._tables, LPBuilder(), model.size, []
    network = Network(arrays)
    builder.columns(np.zeros(network.size), 1.0)
    builder.put(builder.rows(len(network.supply), 0, 0)[network.row], np.arange(network.size), 1)
    sides: dict[int, float] = dict(enumerate(network.supply / size))

    def at_most(limit: Floats | float, *terms: tuple[Ints, Floats | float]) -> None:
        rows = builder.rows(len(terms[0][0]), -np.inf, 0)
        sides.update(zip(rows.tolist(), np.full(len(rows), limit), strict=True))
        for columns, entries in terms:
            builder.put(rows, columns, entries)

    def choose(variable: int, edges: Floats) -> Ints:
        """Equations 12 to 14."""
        high = np.minimum(edges[: np.isfinite(edges).sum() + 1] / size, 1)
        chosen, flow = builder.columns(np.zeros(len(high)), 1.0), np.full(len(high), variable)
        builder.put(builder.rows(1, 1, 1), chosen, 1)
        at_most(0, (chosen[1:], high[:-1]), (flow[1:], -1))
        at_most(1, (chosen[:-1], 1 - high[:-1]), (flow[:-1], 1))
        binaries.append(chosen)
        return chosen

    def products(variable: int, chosen: Ints, factors: Floats, worth: float) -> Ints:
        """Equations 15 to 17: the flow times a factor if its step is chosen, and otherwise zero."""
        product, flow = builder.columns(np.full(len(chosen), worth), factors), np.full(len(chosen), variable)
        at_most(0, (product, 1), (flow, -factors))
        at_most(0, (product, 1), (chosen, -factors))
        at_most(factors, (product, -1), (flow, factors), (chosen, factors))
        return product

    for terms in arrays.reward_steps, arrays.next_steps:
        for term, variable in zip(*network.live(terms), strict=True):
            shape, step = terms.shape[terms.curve[term]], network.step[variable]
            if terms is arrays.reward_steps:
                chosen = choose(variable, shape[:, 0])
                products(variable, chosen, shape[: len(chosen), 1], size)
            elif step + 1 < model.horizon:
                chosen = choose(variable, shape[:, 0])
                chances = arrays.moves[shape[: len(chosen), 1].astype(np.intp)].tocoo()
                arrivals = products(variable, chosen[chances.row], chances.data, 0)
                builder.put(network.row_of[step + 1, chances.col], arrivals, -1)
    plain = np.delete(np.arange(network.size), network.live(arrays.next_steps)[1])
    arriving = network.arriving(network.step[plain], arrays.move.ravel()[network.cell[plain]]).tocoo()
    builder.put(arriving.row, plain[arriving.col], -arriving.data)
    program = builder.program()
    program.row_upper[list(sides)] = list(sides.values())
    program.row_lower[: len(network.supply)] = network.supply / size
    return replace(program, integer=np.isin(np.arange(builder.width), np.concatenate(binaries)))
