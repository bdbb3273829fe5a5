# Six pumping stations share one repair crew and a monthly budget. Each station is a row of pump-fleet.csv,
# and its own numbers there fill in the formulas of one model.
#
#   distmech solve scenarios/pump-fleet.yaml
format: 1
kind: auction
horizon: 6          # months
minimize: true      # the rows' last numbers are costs
sharing: expected   # the limits hold on average; with `dispatched`, they hold in every run
resources:
  crew: {supply: 1, per_step: true}
  money: {supply: [20, 20, 20, 12, 12, 12], per_step: true}
models:
  pump:
    start: sound                # for a row whose start is empty
    parameters: {wear: 0.2}     # likewise; `outage` and `repair_cost` have no default, so every row gives them
    needs:
      repair: {crew: 1, money: {worn: repair_cost, broken: 2 * repair_cost}}
    final: {broken: 2 * repair_cost}
    transitions:
      # state, action, next, probability, cost
      - [sound, run, sound, 1 - wear, 0]
      - [sound, run, worn, wear, 0]
      - [worn, run, worn, 1 - 2 * wear, outage / 10]
      - [worn, run, broken, 2 * wear, outage / 10]
      - [worn, repair, sound, 1, repair_cost]
      - [broken, wait, broken, 1, outage]
      - [broken, repair, sound, 1, 2 * repair_cost]
agents: pump-fleet.csv
