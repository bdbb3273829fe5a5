# The decentralised tiger problem (Nair, Tambe, Yokoo, Pynadath and Marsella 2003). A tiger is behind one of two doors.
# Two agents may listen or open a door, and cannot talk. They do best by opening the other door together.
#
#   distmech solve scenarios/tiger.yaml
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

# In all three tables "*" stands for any name, a later row overrides an earlier one, and what no row gives is 0.
# [state, first's action, second's action, next, probability]
transitions:
  - ["*", "*", "*", "*", 0.5]                          # once a door is opened, the tiger is placed anew
  - ["*", listen, listen, "*", 0]
  - [tiger left, listen, listen, tiger left, 1]
  - [tiger right, listen, listen, tiger right, 1]

# [first's action, second's action, next, first's observation, second's observation, probability]
sensing:
  - ["*", "*", "*", "*", "*", 0.25]                    # an opened door drowns all sound
  - [listen, listen, "*", "*", "*", 0.1275]            # otherwise each hears the true side 85 times in 100
  - [listen, listen, tiger left, hears left, hears left, 0.7225]
  - [listen, listen, tiger left, hears right, hears right, 0.0225]
  - [listen, listen, tiger right, hears right, hears right, 0.7225]
  - [listen, listen, tiger right, hears left, hears left, 0.0225]

# [state, first's action, second's action, reward]
rewards:
  - ["*", "*", "*", -100]                              # they open different doors
  - ["*", listen, "*", -101]                           # one alone meets the tiger
  - ["*", "*", listen, -101]
  - ["*", listen, listen, -2]
  - [tiger left, listen, open right, 9]                # one alone opens the safe door
  - [tiger left, open right, listen, 9]
  - [tiger right, listen, open left, 9]
  - [tiger right, open left, listen, 9]
  - [tiger left, open right, open right, 20]           # both open the safe door
  - [tiger right, open left, open left, 20]
  - [tiger left, open left, open left, -50]            # both meet the tiger
  - [tiger right, open right, open right, -50]
