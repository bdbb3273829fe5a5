# Money in millions, a ruinous penalty and a one-in-a-billion event, in one model. See docs/reference/numerics.md.
#
#   distmech solve scenarios/rare-and-ruinous.yaml --certificate proof.json
#   distmech verify scenarios/rare-and-ruinous.yaml proof.json
#
# The rig earns a little more by drilling without an inspector, but a blow-out costs more than that gains, rare as it
# is. A survey boat is worth a hundred-thousandth of the rig, and its payment is still right to the cent.
format: 1
kind: auction
resources:
  inspector: {supply: 1}
  fuel: {supply: 12, consumable: true}
agents:
  rig:
    discount: 0.95
    start: running
    terminal: [lost]
    needs: {drill: {inspector: 1}}
    transitions:
      - [running, drill, running, 1, 3000000]
      # The gain of 500 a step is less than the expected loss of 1,000.
      - [running, drill unwatched, running, 0.999999999, 3000500]
      - [running, drill unwatched, lost, 1.0e-9, -1.0e+12]
      # A forbidden action, written as people write it. No tolerance grows with a reward that is never earned.
      - [running, dump, running, 1, -1.0e+12]
  east boat:
    discount: 0.95
    start: at sea
    idle: 0
    consumes: {survey: {fuel: 1}}
    transitions:
      - [at sea, survey, at sea, 1, 40.25]
  west boat:
    discount: 0.95
    start: at sea
    idle: 0
    consumes: {survey: {fuel: 1}}
    transitions:
      - [at sea, survey, at sea, 1, 40.20]
