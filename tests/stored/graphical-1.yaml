format: 1
kind: graphical
discount: 0.9
objective: own
agents:
  weather:
    start: {dry: 0.5, rain: 0.5}
    transitions:
      - [dry, "*", dry, 0.7, 0]
      - [dry, "*", rain, 0.3, 0]
      - [rain, "*", rain, 0.6, 0]
      - [rain, "*", dry, 0.4, 0]
  dam:
    start: full
    rewards:
      - [full, 4]
      - [flowing, 8]
    transitions:
      - [full, hold, full, 1, 0]
      - [full, release, flowing, 1, 0]
      - [flowing, "*", full, 1, 0, {weather: rain}]
      - [flowing, "*", low, 1, 0, {weather: dry}]
      - [low, "*", full, 1, 0, {weather: rain}]
      - [low, "*", low, 1, 0, {weather: dry}]
  farm:
    start: fallow
    rewards:
      - [ripe, 30]
      - [ripe, -8, {weather: rain}]
    transitions:
      - [fallow, wait, fallow, 1, 0]
      - [fallow, sow, growing, 1, -3]
      - [growing, wait, ripe, 1, 0, {dam: flowing}]
      - [growing, wait, growing, 0.5, 0, {dam: full}]
      - [growing, wait, fallow, 0.5, 0, {dam: full}]
      - [growing, wait, fallow, 1, 0, {dam: low}]
      - [ripe, harvest, fallow, 1, 0]
