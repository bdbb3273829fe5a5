format: 1
kind: game
agents:
  smuggler:
    start: border
    terminal: [town]
    transitions:
      - [border, take road, road, 1, 0]
      - [border, take trail, trail, 0.8, -1]
      - [border, take trail, border, 0.2, -1]
      - [road, cross, town, 1, 10]
      - [trail, cross, town, 1, 10]
  guard:
    start: station
    terminal: [off duty]
    transitions:
      - [station, watch road, off duty, 1, 0]
      - [station, watch trail, off duty, 1, -1]
joint_rewards:
  - reward: {smuggler: -12, guard: 5}
    events: {smuggler: [[road, cross]], guard: [[station, watch road]]}
  - reward: {smuggler: -8, guard: 4}
    events: {smuggler: [[trail, cross]], guard: [[station, watch trail]]}
