# Three farms, one drone, and a reason to lie: the auctioneer hands them linear programs whose answers decide who wins.
#
#   distmech solve scenarios/cheating.yaml                                 the honest outcome
#   distmech solve scenarios/cheating.yaml --misbehave hill=inflate        the same outcome, and hill is caught
#   distmech solve scenarios/cheating.yaml --misbehave vale=crash --workers 2
#   distmech solve scenarios/cheating.yaml --mask                          the auctioneer never sees these rows
#   distmech solve scenarios/cheating.yaml --certificate proof.json --checkpoint work.npz
#   distmech verify scenarios/cheating.yaml proof.json                     anyone can check the outcome
format: 1
kind: auction

resources:
  drone: {supply: 1}
  sprayer: {supply: 2}

agents:
  hill:
    discount: 0.9
    start: healthy
    needs: &needs
      spray: {sprayer: 1}
      spot-spray: {drone: 1, sprayer: 1} # Finds the blight, so it costs less than spraying everything.
    transitions:
      - [healthy, wait, healthy, 0.8, 10]
      - [healthy, wait, blighted, 0.2, 10]
      - [blighted, wait, blighted, 1, 2]
      - [blighted, spray, healthy, 1, -12]
      - [blighted, spot-spray, healthy, 1, -1]
  vale: # Damp, so blight comes twice as often.
    discount: 0.9
    start: healthy
    needs: *needs
    transitions:
      - [healthy, wait, healthy, 0.6, 12]
      - [healthy, wait, blighted, 0.4, 12]
      - [blighted, wait, blighted, 1, 2]
      - [blighted, spray, healthy, 1, -12]
      - [blighted, spot-spray, healthy, 1, -1]
  moor: # A poor crop: its bid only sets the price of a sprayer.
    discount: 0.9
    start: healthy
    needs: *needs
    transitions:
      - [healthy, wait, healthy, 0.9, 5]
      - [healthy, wait, blighted, 0.1, 5]
      - [blighted, wait, blighted, 1, 2]
      - [blighted, spray, healthy, 1, -12]
      - [blighted, spot-spray, healthy, 1, -1]
