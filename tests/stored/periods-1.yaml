format: 1
kind: auction
horizon: 3
minimize: true
resources:
  crew: {supply: [1, 2, 1], per_step: true}
models:
  pump:
    discount: 0.9
    transitions:
      - [good, run, good, 0.6, 0]
      - [good, run, worn, 0.4, 0]
      - [good, run, worn, 1, 1, 2]
      - [worn, run, worn, 1, 20]
      - [worn, mend, good, 1, 12]
    needs: {mend: {crew: 1}}
    final: {worn: 30}
agents:
  harbour: {model: pump, start: worn, count: 2, leaves: 2}
  quarry: {model: pump, start: good, arrives: 1}
