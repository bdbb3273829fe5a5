format: 1
kind: edicr
horizon: 3
agents:
  hose:
    start: yard
    terminal: [dry]
    transitions:
      - [yard, douse hall, low, 0.4, 0]
      - [yard, douse hall, yard, 0.6, 0]
      - [yard, douse stock, low, 0.4, 4]
      - [yard, douse stock, yard, 0.6, 4]
      - [low, douse hall, dry, 1, 0]
      - [low, douse stock, dry, 1, 3]
      - [low, refill, yard, 1, 0]
  medic:
    start: outside
    terminal: [safe]
    transitions:
      - [outside, set up tent, outside, 1, 1]
      - [outside, search, found, 0.2, 0]
      - [outside, search, outside, 0.8, -1]
      - [found, carry out, safe, 1, 20]

influences:
  - cause: {hose: [[yard, douse hall], [low, douse hall]]}
    agent: medic
    state: outside
    action: search
    next: {found: 0.9, outside: 0.1}

joint_rewards:
  - reward: -2
    events:
      hose: [[low, refill]]
      medic: [[outside, set up tent]]
