"""A graphical model flattened straight from its rows, with dense algebra and none of the planner's code."""

import functools
import itertools

import numpy as np


class Flat:
    def __init__(self, model):
        self.names, self.parts, self.discount = list(model.agents), model.agents, model.discount
        states = [part.states for part in self.parts.values()]
        self.settings = [dict(zip(self.names, joint, strict=True)) for joint in itertools.product(*states)]
        starts = [[part.start.get(state, 0) for state in part.states] for part in self.parts.values()]
        self.start = functools.reduce(np.kron, starts, np.ones(1))
        self.options = [{name: self._options(name, setting) for name in self.names} for setting in self.settings]

    def _options(self, name, setting):
        """Each action that the agent has here, with its next state's distribution and its reward."""
        part, options = self.parts[name], {}

        def holds(row):
            return row.state in (setting[name], "*") and row.condition.items() <= setting.items()

        here = [row for row in part.transitions if row.state == setting[name]]
        for action in part.actions or dict.fromkeys(r.action for r in part.transitions if r.action != "*") or ["*"]:
            rows = [row for row in here if row.action == action] or [row for row in here if row.action == "*"]
            if rows := list(filter(holds, rows)):
                chances = np.array([sum(r.probability for r in rows if r.next == state) for state in part.states])
                reward = sum(r.probability * r.reward for r in rows) + sum(r.amount for r in part.rewards if holds(r))
                options[action] = chances, reward
        return options

    def best(self, paid, choosers, result=None):
        """The most that all-seeing `choosers` can make the agents in `paid` earn, if the rest follow `result`."""
        choices = []
        for setting, options in zip(self.settings, self.options, strict=True):
            menus = [
                list(options[name].values())
                if name in choosers
                else [options[name][result.agents[name].policy(setting)]]
                for name in self.names
            ]
            joints = list(itertools.product(*menus))
            moves = [functools.reduce(lambda a, b: np.outer(a, b).ravel(), [c for c, _ in joint]) for joint in joints]
            rewards = [sum(r for name, (_, r) in zip(self.names, j, strict=True) if name in paid) for j in joints]
            choices.append((np.array(moves), np.array(rewards, float)))
        picks = [0] * len(choices)
        while True:
            moves, rewards = (np.array([c[k][at] for c, at in zip(choices, picks, strict=True)]) for k in (0, 1))
            values = np.linalg.solve(np.eye(len(picks)) - self.discount * moves, rewards)
            worths = [rewards + self.discount * moves @ values for moves, rewards in choices]
            better = [
                int(w.argmax()) if w.max() > w[at] + 1e-12 * (1 + abs(w[at])) else at
                for w, at in zip(worths, picks, strict=True)
            ]
            if better == picks:
                return float(self.start @ values)
            picks = better

    def value(self, name, result):
        return self.best([name], [], result)

    def gain(self, name, result):
        return self.best([name], [name], result) - self.value(name, result)
