# Two types of agent that crowd each other: cars and vans share one bridge over three hours.
format: 1
kind: population
horizon: 3
types:
  cars:
    size: 9000
    start: home
    terminal: [town]
    transitions:
      - [home, wait, home, 1, -1]
      - [home, bridge, town, 1, 12]
      - [home, train, town, 1, 5]
  vans:
    size: 1500
    start: home
    terminal: [town]
    transitions:
      - [home, wait, home, 1, -4]
      - [home, bridge, town, 1, 20]
crowding:
  # Without `type`, an entry applies to both, and its count is of both: each vehicle costs every other 0.001.
  - {state: home, action: bridge, reward: {linear: [-0.001, 0]}}    # [slope, intercept]
  - {state: home, action: train, reward: {linear: [-0.0002, 0]}}
  # A toll for cars alone, in the first hour.
  - {type: cars, state: home, action: bridge, times: [0], reward: -1.5}
