# Three laboratories book a microscope and a sequencer by the day.
#
#     distmech solve scenarios/machine-slots.yaml
#
# Each day of each machine is a resource, and a state says the day and how far the work has got. A run may fail, so
# every laboratory would like a spare day, but there is none to be had. Botany wins Tuesday's microscope and Wednesday's
# sequencer, and pays 17.20. Together the plans are worth 141.
format: 1
kind: auction

resources:
  microscope-mon: {supply: 1}
  microscope-tue: {supply: 1}
  sequencer-tue: {supply: 1}
  sequencer-wed: {supply: 1}

agents:
  botany:                                    # images a sample, and then sequences it
    discount: 1
    start: mon
    terminal: [done, missed]
    needs:
      image-mon: {microscope-mon: 1}
      image-tue: {microscope-tue: 1}
      sequence-tue: {sequencer-tue: 1}
      sequence-wed: {sequencer-wed: 1}
    transitions:                             # state, action, next, probability, reward
      - [mon, image-mon, tue-imaged, 0.7, 0]
      - [mon, image-mon, tue, 0.3, 0]
      - [mon, wait, tue, 1, 0]
      - [tue, image-tue, wed-imaged, 0.7, 0]
      - [tue, image-tue, missed, 0.3, 0]
      - [tue, wait, missed, 1, 0]
      - [tue-imaged, sequence-tue, done, 0.9, 100]   # only the finished study pays
      - [tue-imaged, sequence-tue, wed-imaged, 0.1, 0]
      - [tue-imaged, wait, wed-imaged, 1, 0]
      - [wed-imaged, sequence-wed, done, 0.9, 100]
      - [wed-imaged, sequence-wed, missed, 0.1, 0]
      - [wed-imaged, wait, missed, 1, 0]

  geology:                                   # needs one good image, by Tuesday
    discount: 1
    start: mon
    terminal: [done, missed]
    needs:
      image-mon: {microscope-mon: 1}
      image-tue: {microscope-tue: 1}
    transitions:
      - [mon, image-mon, done, 0.6, 50]
      - [mon, image-mon, tue, 0.4, 0]
      - [mon, wait, tue, 1, 0]
      - [tue, image-tue, done, 0.6, 45]      # a day late, the image is worth a little less
      - [tue, image-tue, missed, 0.4, 0]
      - [tue, wait, missed, 1, 0]

  virology:                                  # its sample arrives on Tuesday, and needs one good sequence
    discount: 1
    start: tue
    terminal: [done, missed]
    needs:
      sequence-tue: {sequencer-tue: 1}
      sequence-wed: {sequencer-wed: 1}
    transitions:
      - [tue, sequence-tue, done, 0.8, 60]
      - [tue, sequence-tue, wed, 0.2, 0]
      - [tue, wait, wed, 1, 0]
      - [wed, sequence-wed, done, 0.8, 40]
      - [wed, sequence-wed, missed, 0.2, 0]
      - [wed, wait, missed, 1, 0]
