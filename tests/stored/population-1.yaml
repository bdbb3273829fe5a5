# 120 robots cross a warehouse in four steps. The corridor is the short way, but it jams; the yard never does.
#   distmech solve scenarios/corridor.yaml -o plan.json
#   distmech simulate scenarios/corridor.yaml plan.json
format: 1
kind: population
size: 120
horizon: 4
start: {dock: 0.75, yard: 0.25}          # fractions of the population
terminal: [shelves]
transitions:                             # [state, action, next, probability, reward]
  - [dock, wait, dock, 1, -1]
  - [dock, corridor, shelves, 1, 10]
  - [dock, corridor, dock, 0, -1]        # never happens unless the corridor jams, and says what that pays
  - [dock, around, yard, 1, -2]
  - [yard, walk, shelves, 0.5, 8]
  - [yard, walk, yard, 0.5, -1]
crowding:
  - state: dock
    action: corridor
    reward: {steps: [[20, 0], [40, -3], [120, -8]]}    # [up to this many robots, added for each]
    next:                                              # above 30, half of them are turned back
      steps:
        - [30, {shelves: 1}]
        - [120, {shelves: 0.5, dock: 0.5}]
  - {state: dock, action: corridor, times: [1], reward: -4}    # it is being cleaned at step 1; the first step is 0
