# A game between two MDPs. A smuggler picks a route and a guard picks a post, and neither sees the other.
#   distmech solve scenarios/patrol.yaml
format: 1
kind: game
agents:
  smuggler:
    start: border
    terminal: [town]
    transitions:
      - [border, take road, road, 1, 0]
      - [border, take trail, trail, 0.8, -1]
      - [border, take trail, border, 0.2, -1]  # lost, and back at the start
      - [road, cross, town, 1, 10]
      - [trail, cross, town, 1, 10]
  guard:
    start: station
    terminal: [off duty]
    transitions:
      - [station, watch road, off duty, 1, 0]
      - [station, watch trail, off duty, 1, -1]
joint_rewards:                         # a reward for each player; a plain number would go to both
  - reward: {smuggler: -12, guard: 5}
    events: {smuggler: [[road, cross]], guard: [[station, watch road]]}
  - reward: {smuggler: -8, guard: 4}
    events: {smuggler: [[trail, cross]], guard: [[station, watch trail]]}
