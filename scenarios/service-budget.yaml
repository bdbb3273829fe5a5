# A depot may overspend its budget for servicing the truck, but in 3 runs out of 10 at most (Dolgov 2006, Example 5.9).
#
#     distmech solve scenarios/service-budget.yaml
#
# It services a worn truck 49% of the time, and earns 94.68. Without `risk`, the budget holds on average, and it earns
# 94.72 (Example 5.7). With `risk_method: markov` it is far more careful than it must be, and earns 94.06 (Example 5.8).
format: 1
kind: auction

resources:
  visits: {supply: 100, consumable: true, costs: {money: 1000}}

agents:
  depot:
    discount: 0.9
    start: new
    idle: 0
    consumes:
      service: {visits: 1}
    capacity: {money: 3000}
    risk: {money: 0.3}
    accounting: stopping        # count plain use, in a business that ends with probability 0.1 at each step
    transitions:
      - [new, furniture, new, 1, 5]
      - [new, appliances, worn, 1, 10]
      - [worn, appliances, worn, 0.9, 10]
      - [worn, appliances, broken, 0.1, 10]
      - [worn, service, new, 1, 9]
      - [broken, repair, new, 1, 1]
