# Two boats fish neighbouring bays, and each bay restocks from the other. That is a cycle, so they plan as a team.
#
#     distmech solve scenarios/two-boats.yaml
#
# The team's plan is best for the sum, but it is no equilibrium: the last column shows what a boat would gain by
# trawling while the other keeps to the plan.
format: 1
kind: graphical
discount: 0.9

agents:
  east:
    start: rich
    transitions:                               # state, action, next, probability, reward, condition
      - [rich, angle, rich, 1, 3]
      - [rich, trawl, poor, 1, 12]
      - [poor, rest, rich, 0.5, 0, {west: rich}]
      - [poor, rest, poor, 0.5, 0, {west: rich}]
      - [poor, rest, rich, 0.1, 0, {west: poor}]
      - [poor, rest, poor, 0.9, 0, {west: poor}]
  west:
    start: rich
    transitions:
      - [rich, angle, rich, 1, 2]
      - [rich, trawl, poor, 1, 9]
      - [poor, rest, rich, 0.5, 0, {east: rich}]
      - [poor, rest, poor, 0.5, 0, {east: rich}]
      - [poor, rest, rich, 0.1, 0, {east: poor}]
      - [poor, rest, poor, 0.9, 0, {east: poor}]
