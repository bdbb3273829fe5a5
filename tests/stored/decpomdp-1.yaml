format: 1
kind: decpomdp
horizon: 3
states: [tiger left, tiger right]
start: {tiger left: 0.5, tiger right: 0.5}
agents:
  first: &agent
    actions: [listen, open left, open right]
    observations: [hears left, hears right]
  second: *agent

transitions:
  - ["*", "*", "*", "*", 0.5]
  - ["*", listen, listen, "*", 0]
  - [tiger left, listen, listen, tiger left, 1]
  - [tiger right, listen, listen, tiger right, 1]

sensing:
  - ["*", "*", "*", "*", "*", 0.25]
  - [listen, listen, "*", "*", "*", 0.1275]
  - [listen, listen, tiger left, hears left, hears left, 0.7225]
  - [listen, listen, tiger left, hears right, hears right, 0.0225]
  - [listen, listen, tiger right, hears right, hears right, 0.7225]
  - [listen, listen, tiger right, hears left, hears left, 0.0225]

rewards:
  - ["*", "*", "*", -100]
  - ["*", listen, "*", -101]
  - ["*", "*", listen, -101]
  - ["*", listen, listen, -2]
  - [tiger left, listen, open right, 9]
  - [tiger left, open right, listen, 9]
  - [tiger right, listen, open left, 9]
  - [tiger right, open left, listen, 9]
  - [tiger left, open right, open right, 20]
  - [tiger right, open left, open left, 20]
  - [tiger left, open left, open left, -50]
  - [tiger right, open right, open right, -50]
