# Rain fills a dam, and the dam waters a farm. Each agent looks after its own reward.
#
#     distmech solve scenarios/irrigation.yaml --compare
#
# The dam keeps its water for the turbines unless it is raining, and the farm plans around that. With --compare, the
# same agents also plan for their sum: the dam gives up 3.56, and the farm gains 19.16.
format: 1
kind: graphical
discount: 0.9
objective: own

agents:
  weather:                                     # it has no choice to make
    start: {dry: 0.5, rain: 0.5}
    transitions:                               # state, action, next, probability, reward
      - [dry, "*", dry, 0.7, 0]
      - [dry, "*", rain, 0.3, 0]
      - [rain, "*", rain, 0.6, 0]
      - [rain, "*", dry, 0.4, 0]

  dam:
    start: full
    rewards:                                   # state, amount: earned at each step
      - [full, 4]
      - [flowing, 8]
    transitions:
      - [full, hold, full, 1, 0]
      - [full, release, flowing, 1, 0]
      - [flowing, "*", full, 1, 0, {weather: rain}]   # a condition on another agent's current state
      - [flowing, "*", low, 1, 0, {weather: dry}]
      - [low, "*", full, 1, 0, {weather: rain}]       # "*" is any action without rows of its own here
      - [low, "*", low, 1, 0, {weather: dry}]

  farm:
    start: fallow
    rewards:
      - [ripe, 30]
      - [ripe, -8, {weather: rain}]            # all matching rows add up
    transitions:
      - [fallow, wait, fallow, 1, 0]
      - [fallow, sow, growing, 1, -3]
      - [growing, wait, ripe, 1, 0, {dam: flowing}]
      - [growing, wait, growing, 0.5, 0, {dam: full}]
      - [growing, wait, fallow, 0.5, 0, {dam: full}]
      - [growing, wait, fallow, 1, 0, {dam: low}]
      - [ripe, harvest, fallow, 1, 0]
