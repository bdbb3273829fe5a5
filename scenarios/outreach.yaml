# A clinic has 600 patients on a long treatment, and its nurses can make 50 calls a week. Whom should they call?
#
#     distmech solve scenarios/outreach.yaml
#
# A step is a week, and the reward is the share of that week's doses that a patient takes. There is no last week, so
# this is a restless bandit. Each week, `distmech decide` turns the patients' states into a list of calls.
format: 1
kind: auction

resources:
  call: {supply: 50, per_step: true}

agents:
  newly diagnosed: &patients                   # they drift quickly, and respond well to a call
    count: 200                                 # so many like agents
    start: adherent
    discount: 0.95
    needs: {call: {call: 1}}
    transitions:                               # state, action, next, probability, reward
      - [adherent, wait, adherent, 0.8, 1]
      - [adherent, wait, wavering, 0.2, 1]
      - [wavering, wait, adherent, 0.1, 0.6]
      - [wavering, wait, wavering, 0.6, 0.6]
      - [wavering, wait, lapsed, 0.3, 0.6]
      - [wavering, call, adherent, 0.8, 0.6]
      - [wavering, call, wavering, 0.2, 0.6]
      - [lapsed, wait, lapsed, 0.95, 0]
      - [lapsed, wait, wavering, 0.05, 0]
      - [lapsed, call, wavering, 0.5, 0]
      - [lapsed, call, lapsed, 0.5, 0]

  long term:                                   # they drift slowly, and are hard to win back
    <<: *patients
    count: 400
    start: {adherent: 0.7, wavering: 0.2, lapsed: 0.1}
    transitions:
      - [adherent, wait, adherent, 0.92, 1]
      - [adherent, wait, wavering, 0.08, 1]
      - [wavering, wait, adherent, 0.15, 0.6]
      - [wavering, wait, wavering, 0.7, 0.6]
      - [wavering, wait, lapsed, 0.15, 0.6]
      - [wavering, call, adherent, 0.5, 0.6]
      - [wavering, call, wavering, 0.5, 0.6]
      - [lapsed, wait, lapsed, 0.97, 0]
      - [lapsed, wait, wavering, 0.03, 0]
      - [lapsed, call, wavering, 0.15, 0]
      - [lapsed, call, lapsed, 0.85, 0]
