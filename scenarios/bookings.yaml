# Four research projects book a laboratory's sequencer and microscope, a day at a time.
#
#     distmech solve scenarios/bookings.yaml
#
# A step is a day, and amounts are thousands of euros. A run may fail, so a project wants a spare day, and pays for what
# that costs the others. Try --sharing dispatched to see what is gained by handing the machines out each morning.
format: 1
kind: auction
horizon: 6
sharing: booked                                # each project books its days in advance, and then works alone

resources:
  sequencer: {supply: 1, per_step: true}
  microscope: {supply: [1, 1, 0, 1, 1, 1], per_step: true}   # it is serviced on day 2

models:
  study:
    start: sampled
    terminal: [published]
    needs:
      sequence: {sequencer: 1}
      image: {microscope: 1}
    transitions:                               # state, action, next, probability, reward
      - [sampled, wait, sampled, 1, 0]
      - [sampled, sequence, sequenced, 0.7, -2]
      - [sampled, sequence, sampled, 0.3, -2]
      - [sequenced, wait, sequenced, 1, 0]
      - [sequenced, image, published, 0.8, -1]
      - [sequenced, image, sequenced, 0.2, -1]

agents:                                        # a project works from the day it arrives until the day before it leaves
  malaria: {model: study, leaves: 4, final: {published: 90}}
  wheat rust: {model: study, arrives: 1, final: {published: 60}}
  coral: {model: study, arrives: 2, final: {published: 70}}
  soil: {model: study, start: sequenced, leaves: 3, final: {published: 25}}
