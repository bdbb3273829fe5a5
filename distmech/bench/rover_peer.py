"""SCIP on a team's bilinear program, written with one product for each joint reward.

SCIP gets only the reachable pairs, and each factor as a variable with its exact range. Its time leaves out building.
Its presolve and its NLP solver are off: with them it is about ten times slower on rovers, and often stalls.
"""

from __future__ import annotations

import math

import numpy as np

from distmech.bench.solvers import Run, maximised
from distmech.planning.bilinear.occupancies import Occupancies
from distmech.planning.decmdp.model import DecMDP


def run_scip(model: DecMDP, gap: float, seconds: float) -> Run:
    import pyscipopt

    scip, variables = pyscipopt.Model(), {}
    scip.hideOutput()
    regions = {name: Occupancies(mdp) for name, mdp in model.agents.items()}
    for name, region in regions.items():
        program, rewards = region.program, model.agents[name].flow.reward
        earns = np.pad(rewards, (0, len(program.upper) - len(rewards))).tolist()
        variables[name] = own = {at: scip.addVar(obj=earns[at]) for at in program.upper.nonzero()[0].tolist()}
        first, columns, entries = program.matrix.indptr, program.matrix.indices.tolist(), program.matrix.data.tolist()
        for row, start in enumerate(program.row_upper.tolist()):
            terms = [entries[at] * own[columns[at]] for at in range(first[row], first[row + 1]) if columns[at] in own]
            if terms:
                scip.addCons(pyscipopt.quicksum(terms) == start)
    for each, events in zip(model.joint_rewards, model._pairs, strict=True):
        factors = []
        for name, pairs in events.items():
            listed = np.bincount(pairs, minlength=regions[name].size).astype(float)
            most, minus_least = regions[name].upper_bounds(np.column_stack([listed, -listed])).tolist()
            factors.append(scip.addVar(lb=-minus_least, ub=most))
            visits = pyscipopt.quicksum(variables[name][at] for at in pairs.tolist() if at in variables[name])
            scip.addCons(visits == factors[-1])
        product = scip.addVar(obj=each.reward)
        scip.addCons(product <= math.prod(factors) if each.reward > 0 else product >= math.prod(factors))
    scip.setParam("nlp/disable", True)
    scip.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    return maximised(scip, seconds, gap)
