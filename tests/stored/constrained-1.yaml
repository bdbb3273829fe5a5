# Three ferry operators share diesel, blocks of shore power and one dredger. They use the first two up.
#
#     distmech solve scenarios/ferries.yaml
#
# Diesel goes out in any amount and gets a shadow price. Power comes in lots. `inner` may toss a coin between actions,
# `outer` may not, and `trader` only lists bids.
format: 1
kind: auction

resources:
  diesel: {supply: 45, consumable: true, costs: {budget: 1}}     # limits apply to the expected discounted use
  power: {supply: 12, consumable: true, lots: [4, 8]}            # an agent gets 4, 8 or none
  dredger: {supply: 1, costs: {budget: 5}}                       # held; it shares the budget with diesel

agents:
  inner: &operator
    discount: 0.9
    start: deep
    idle: 0
    capacity: {budget: 24}
    needs:
      dredge: {dredger: 1}
    consumes:
      sail: {diesel: {silted: 4, "*": 2}}                        # more in a silted channel
      glide: {power: 1}
      dredge: {diesel: 1}
    transitions:
      - [deep, sail, deep, 0.7, 10]
      - [deep, sail, silted, 0.3, 10]
      - [deep, glide, deep, 1, 6]
      - [silted, sail, silted, 1, 7]
      - [silted, glide, silted, 1, 3]
      - [silted, dredge, deep, 1, -1]

  outer:
    <<: *operator
    capacity: {budget: 40}
    streams:                                                     # a subsidy that fades faster than fares do;
      - discount: 0.5                                            # streams make the policy deterministic
        rewards: [[deep, sail, 8]]

  trader:
    bids:                                                        # at most one wins
      - {bundle: {diesel: 5}, value: 9}
      - {bundle: {diesel: 5, power: 4}, value: 16}

rules:
  - at_most_one: [[inner, glide], [outer, glide]]                # there is one charging berth
