# A factored agent bids against a tabular one.
#
#     distmech solve scenarios/pump-stations.yaml
#
# The waterworks' state is a list of features: an intake and the two pumps that it feeds. Each feature is written on
# its own, so the file grows with the number of features and not with the number of joint states.
format: 1
kind: auction

resources:
  diver: {supply: 1, costs: {money: 3}}
  crane: {supply: 1, costs: {money: 2}}
  seals: {supply: 4, consumable: true}

agents:
  waterworks:
    discount: 0.95
    # All features move under the one action. `wait` has no rows of its own, so it takes those of "*".
    actions: [wait, dredge, repair_east, repair_west]
    needs:
      dredge: {diver: 1}
      repair_east: {crane: 1}
      repair_west: {crane: 1}
    consumes:
      repair_east: {seals: 1}
      # Use may depend on the state. All rows that match add up.
      repair_west: {seals: [[1], [0.5, {intake: silted}]]}
    capacity: {money: 5}
    # These are the defaults. With them, a model this small is solved exactly.
    basis: singles
    alp: dual
    policy: best
    features:
      intake:
        start: clear
        transitions:
          - [clear, "*", clear, 0.9, 0]
          - [clear, "*", silted, 0.1, 0]
          - [silted, "*", silted, 1, 0]
          - [silted, dredge, clear, 1, -2]
      east:
        start: running
        # A pump earns 4 at each step, and 1 less while the intake is silted.
        rewards: [[running, 4], [running, -1, {intake: silted}]]
        transitions:
          # A condition makes the intake this pump's parent.
          - [running, "*", running, 0.97, 0, {intake: clear}]
          - [running, "*", failed, 0.03, 0, {intake: clear}]
          - [running, "*", running, 0.7, 0, {intake: silted}]
          - [running, "*", failed, 0.3, 0, {intake: silted}]
          - [failed, "*", failed, 1, 0]
          - [failed, repair_east, running, 1, -1]
      west:
        start: {running: 0.8, failed: 0.2}
        rewards: [[running, 3]]
        transitions:
          - [running, "*", running, 0.95, 0, {intake: clear}]
          - [running, "*", failed, 0.05, 0, {intake: clear}]
          - [running, "*", running, 0.8, 0, {intake: silted}]
          - [running, "*", failed, 0.2, 0, {intake: silted}]
          - [failed, "*", failed, 1, 0]
          - [failed, repair_west, running, 1, -1]

  harbour:
    discount: 0.95
    start: open
    idle: 0
    needs: {unload: {crane: 1}}
    transitions:
      - [open, unload, open, 1, 1.5]
