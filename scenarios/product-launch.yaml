# One department splits a factory between two products, and another splits a budget between three adverts.
# Maximise x.rewards · x + x · coupling y + y.rewards · y. Every variable is zero or more.
#   distmech solve scenarios/product-launch.yaml
format: 1
kind: bilinear
x:
  names: [bikes, scooters]
  rewards: [3, 2]
  at_most:                             # hours, and steel
    matrix: [[2, 1], [1, 2]]
    values: [10, 8]
y:
  names: [posters, radio, savings]
  rewards: [0, 0, 1.5]
  equal:                               # the whole budget goes somewhere
    matrix: [[1, 1, 1]]
    values: [4]
coupling:                              # a row for each variable of x, and a column for each of y
  - [0.5, -0.2, 0]
  - [-0.1, 1.1, 0]
