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
    accounting: stopping
    transitions:
      - [new, furniture, new, 1, 5]
      - [new, appliances, worn, 1, 10]
      - [worn, appliances, worn, 0.9, 10]
      - [worn, appliances, broken, 0.1, 10]
      - [worn, service, new, 1, 9]
      - [broken, repair, new, 1, 1]
