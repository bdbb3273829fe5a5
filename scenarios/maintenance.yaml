# A county keeps twelve bridges open for eight years, with three crews and a budget for each year.
#
#     distmech solve scenarios/maintenance.yaml
#
# A step is a year, and amounts are costs in thousands of euros. Each year a dispatcher sees the state of every bridge
# and hands out that year's crews and money, so neither limit is ever broken. `distmech decide` asks it what to do.
format: 1
kind: auction
horizon: 8
minimize: true

resources:
  crew: {supply: 3, per_step: true}
  money: {supply: [180, 180, 180, 180, 120, 120, 120, 120], per_step: true}   # the budget falls in year 4

# `wear`, `works` and `detour` are columns of bridges.csv: a bridge's yearly chance of getting worse, the price of a
# repair, and what a year's closure costs the public.
models:
  concrete: &bridge
    start: good
    needs:
      repair: {crew: 1, money: works}
      rebuild: {crew: 2, money: 2.5 * works}
    final: {fair: works, poor: 2 * works, closed: 4 * works}   # the backlog counts, or the last years would be skimped
    transitions:                               # state, action, next, probability, cost
      - [good, wait, good, 1 - wear, 0]
      - [good, wait, fair, wear, 0]
      - [fair, wait, fair, 1 - wear, 0]
      - [fair, wait, poor, wear, 0]
      - [fair, repair, good, 1, works]
      - [poor, wait, poor, 1 - wear, 0.2 * detour]             # a weight limit sends lorries round
      - [poor, wait, closed, wear, 0.2 * detour]
      - [poor, repair, fair, 1, works]
      - [poor, rebuild, good, 1, 2.5 * works]
      - [closed, wait, closed, 1, detour]
      - [closed, rebuild, good, 1, 2.5 * works + 0.5 * detour]

  steel:                                       # the same, but a repair holds only four times in five
    <<: *bridge
    transitions:
      - [good, wait, good, 1 - wear, 0]
      - [good, wait, fair, wear, 0]
      - [fair, wait, fair, 1 - wear, 0]
      - [fair, wait, poor, wear, 0]
      - [fair, repair, good, 0.8, works]
      - [fair, repair, fair, 0.2, works]
      - [poor, wait, poor, 1 - wear, 0.2 * detour]
      - [poor, wait, closed, wear, 0.2 * detour]
      - [poor, repair, fair, 0.8, works]
      - [poor, repair, poor, 0.2, works]
      - [poor, rebuild, good, 1, 2.5 * works]
      - [closed, wait, closed, 1, detour]
      - [closed, rebuild, good, 1, 2.5 * works + 0.5 * detour]

agents: bridges.csv                            # a row for each bridge, with its model, its state today and its numbers
