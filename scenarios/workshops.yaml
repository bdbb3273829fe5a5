# Two agents that are linear programs, one of them with integers, bid against a list of bids.
#
#     distmech solve scenarios/workshops.yaml
#
# An agent with `variables` maximises its `objective` under its own `constraints`. The result gives the variables' values
# as the agent's policy. docs/guide/own-agents.md has all the keys.
format: 1
kind: auction

resources:
  lathe: {supply: 2, costs: {floor_space: 6}}
  timber: {supply: 30, consumable: true}

agents:
  joinery:
    variables:
      # A variable is continuous and zero or more, unless it says otherwise.
      tables: {domain: integer}
      shelves: {upper: 8}
      night_shift: {domain: binary}
    objective: {tables: 70, shelves: 20, night_shift: -45}
    constraints:
      # The night shift adds 8 hours. This also bounds `tables`, which has no `upper` of its own.
      hours: {terms: {tables: 4, shelves: 1, night_shift: -8}, at_most: 18}
    # It makes no table without a lathe. One lathe serves for any number of them.
    needs:
      tables: {lathe: 1}
    # Each unit of a variable uses this much up.
    consumes:
      tables: {timber: 3}
      shelves: {timber: 1}
    capacity: {floor_space: 10}

  boatyard:
    variables:
      planks: {upper: 14}
      masts: {upper: 3}
      bought_in: {}
    objective: {planks: 12, masts: 55, bought_in: -9}
    constraints:
      # It has promised 6 planks, and buys in those that it does not saw.
      order: {terms: {planks: 1, bought_in: 1}, at_least: 6}
    needs:
      masts: {lathe: 2}
    consumes:
      planks: {timber: 1}
      masts: {timber: 2}

  turner:
    bids:
      - {bundle: {lathe: 1, timber: 2}, value: 60}
