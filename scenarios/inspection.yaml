# A plant may skip its filter change, and an inspector may visit. Neither has a best action, so both randomise.
#   distmech solve scenarios/inspection.yaml
format: 1
kind: game
actions:                               # optional: the first player picks the row
  plant: [comply, cheat]
  inspector: [visit, stay away]
payoffs:
  - [[0, 0], [-6, 2]]                  # the plant's
  - [[-1, 0], [1, -3]]                 # the inspector's
