# Two delivery firms bid for trucks, a forklift and a mechanic: the running example of Dolgov (2006).
#
#     distmech solve scenarios/trucks.yaml
#
# Each firm wins a truck. South also wins the forklift and pays 45.26, which is what north loses by not having it.
# Together their plans are worth 155.79.
format: 1
kind: auction

resources:
  truck: {supply: 2, costs: {money: 2}}      # each unit held takes 2 of its holder's `money`
  forklift: {supply: 1, costs: {money: 3}}
  mechanic: {supply: 1, costs: {money: 4}}

agents:
  north: &firm
    discount: 0.9
    start: new                               # the state is the truck's condition
    idle: 0                                  # a firm can always do nothing, and earn nothing
    capacity: {money: 8}                     # too little for all three resources
    needs:                                   # held for the whole plan, never used up
      furniture: {truck: 1}
      appliances: {truck: 1, forklift: 1}
      service: {truck: 1}
      repair: {truck: 1, mechanic: 1}
    transitions:                             # state, action, next, probability, reward
      - [new, furniture, new, 1, 5]
      - [new, appliances, worn, 1, 10]       # appliances pay better, but wear the truck out
      - [worn, appliances, worn, 0.9, 10]
      - [worn, appliances, broken, 0.1, 10]
      - [worn, service, new, 1, 9]
      - [broken, repair, new, 1, 1]

  south:
    <<: *firm                                # like north, but it earns 12 for appliances
    transitions:
      - [new, furniture, new, 1, 5]
      - [new, appliances, worn, 1, 12]
      - [worn, appliances, worn, 0.9, 12]
      - [worn, appliances, broken, 0.1, 12]
      - [worn, service, new, 1, 9]
      - [broken, repair, new, 1, 1]
