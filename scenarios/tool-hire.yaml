# A depot hires out two diggers and sells diesel to three building firms, but not at any price.
#
#     distmech solve scenarios/tool-hire.yaml -o result.json
#     distmech explain scenarios/tool-hire.yaml result.json
#
# The depot could hire a digger to another town for 400, and its diesel cost 1.50 a litre. Those are its reserve prices.
# Only one firm gains more than 400 from a digger, so the other digger stays unsold, and the winner pays at least the
# reserve of what it gets. Take the reserves out, and both diggers go.
format: 1
kind: auction

resources:
  digger: {supply: 2, reserve: 400}                        # for each digger
  diesel: {supply: 150, consumable: true, reserve: 1.5}    # for each litre that a firm expects to use

agents:
  Abbott: &firm
    discount: 0.9                                          # a step is a week
    start: site
    needs:
      dig: {digger: 1}
    consumes:
      dig: {diesel: 8}
    transitions:                                           # state, action, next, probability, reward
      - [site, dig, site, 0.5, 150]                        # with a digger, a site is done in two weeks on average
      - [site, dig, between jobs, 0.5, 150]
      - [site, shovel, site, 0.9, 20]
      - [site, shovel, between jobs, 0.1, 20]
      - [between jobs, tender, site, 1, 0]

  Baines:
    <<: *firm
    transitions:
      - [site, dig, site, 0.5, 90]
      - [site, dig, between jobs, 0.5, 90]
      - [site, shovel, site, 0.9, 20]
      - [site, shovel, between jobs, 0.1, 20]
      - [between jobs, tender, site, 1, 0]

  Clarke:
    <<: *firm
    transitions:
      - [site, dig, site, 0.5, 70]
      - [site, dig, between jobs, 0.5, 70]
      - [site, shovel, site, 0.9, 25]
      - [site, shovel, between jobs, 0.1, 25]
      - [between jobs, tender, site, 1, 0]
