format: 1
kind: decmdp
criterion: total
agents:
  north:
    start: base
    terminal: [home]
    transitions:
      - [base, fly to ridge, ridge, 0.8, 0]
      - [base, fly to ridge, home, 0.2, 0]
      - [base, fly to lake, lake, 1, 0]
      - [ridge, photograph, home, 1, 3]
      - [lake, photograph, home, 1, 5]
  south:
    start: base
    terminal: [home]
    transitions:
      - [base, fly to ridge, ridge, 0.9, 0]
      - [base, fly to ridge, home, 0.1, 0]
      - [base, fly to lake, lake, 1, 0]
      - [ridge, photograph, home, 1, 3]
      - [lake, photograph, home, 1, 4]
joint_rewards:
  - reward: 6
    events: {north: [[ridge, photograph]], south: [[ridge, photograph]]}
  - reward: -3
    events: {north: [[lake, photograph]], south: [[lake, photograph]]}
