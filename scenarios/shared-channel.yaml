# Two radios share a channel for ever. A message is worth 1, and both are lost if they are sent at once.
# The value is the long-run average per step.
#   distmech solve scenarios/shared-channel.yaml
format: 1
kind: decmdp
criterion: average
agents:
  busy:
    start: empty
    transitions:
      - [empty, wait, full, 0.9, 0]    # a message arrives
      - [empty, wait, empty, 0.1, 0]
      - [full, wait, full, 1, 0]
      - [full, send, full, 0.9, 1]
      - [full, send, empty, 0.1, 1]
  quiet:
    start: empty
    transitions:
      - [empty, wait, full, 0.3, 0]
      - [empty, wait, empty, 0.7, 0]
      - [full, wait, full, 1, 0]
      - [full, send, full, 0.3, 1]
      - [full, send, empty, 0.7, 1]
joint_rewards:                         # multiplied by how often each sends
  - reward: -2
    events: {busy: [[full, send]], quiet: [[full, send]]}
