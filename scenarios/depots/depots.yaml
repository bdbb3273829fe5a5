# Five depots share a firm's vans, trucks and crews, and a budget of overtime. docs/guide/tutorial.md walks through it.
#
#     distmech solve scenarios/depots/depots.yaml
#
# A step is a week, a depot's state is its backlog, and rewards are thousands of euros.
format: 1
kind: auction
resources: resources.csv

models:
  depot:
    transitions: weeks.csv                     # each depot takes the rows with its name
    needs: needs.csv
    consumes: {double shift: {overtime: 40}}   # hours, used up each time
    start: clear
    discount: 0.95
    capacity: {bays: 4}                        # room to park

agents:
  harbour: {model: depot, start: busy}
  airport: {model: depot}
  old town: {model: depot, capacity: {bays: 2}}
  hillside: {model: depot}
  riverside: {model: depot}
