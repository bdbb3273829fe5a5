# Three building sites share a pool of workers and one crane.
#
#     distmech solve scenarios/building-sites.yaml
#
# This shows needs in amounts other than 1, jobs that end and so need no discount, and transitions kept in a table.
format: 1
kind: auction

resources:
  worker: {supply: 11, costs: {space: 1}}
  crane: {supply: 1, costs: {space: 4}}

agents:
  school: &site
    start: plot
    terminal: [finished, abandoned]          # with no `discount`, a plan's worth is its expected total
    transitions: building-site.csv           # beside this file; `abandon` needs nothing, so a site can lose
    needs:                                   # a plan holds the most that any of its actions needs, not the sum
      dig: {worker: 2}
      dig-fast: {worker: 5}
      build: {worker: 3}
      hoist: {worker: 4, crane: 1}

  clinic:
    <<: *site
    start: {plot: 0.5, foundation: 0.5}      # the old foundation may prove sound

  library:
    <<: *site
    capacity: {space: 6}                     # a narrow street: no room for the crane and its crew
