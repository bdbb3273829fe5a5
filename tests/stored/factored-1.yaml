format: 1
kind: auction

resources:
  diver: {supply: 1, costs: {money: 3}}
  crane: {supply: 1, costs: {money: 2}}
  seals: {supply: 4, consumable: true}

agents:
  waterworks:
    discount: 0.95
    actions: [wait, dredge, repair_east, repair_west]
    needs:
      dredge: {diver: 1}
      repair_east: {crane: 1}
      repair_west: {crane: 1}
    consumes:
      repair_east: {seals: 1}
      repair_west: {seals: [[1], [0.5, {intake: silted}]]}
    capacity: {money: 5}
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
        rewards: [[running, 4], [running, -1, {intake: silted}]]
        transitions:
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
