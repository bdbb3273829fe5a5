format: 1
kind: game
actions:
  plant: [comply, cheat]
  inspector: [visit, stay away]
payoffs:
  - [[0, 0], [-6, 2]]
  - [[-1, 0], [1, -3]]
