format: 1
kind: bilinear
x:
  names: [bikes, scooters]
  rewards: [3, 2]
  at_most:
    matrix: [[2, 1], [1, 2]]
    values: [10, 8]
y:
  names: [posters, radio, savings]
  rewards: [0, 0, 1.5]
  equal:
    matrix: [[1, 1, 1]]
    values: [4]
coupling:
  - [0.5, -0.2, 0]
  - [-0.1, 1.1, 0]
