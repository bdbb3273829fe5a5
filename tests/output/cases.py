"""Models whose names would do harm if they were taken for markup, formulas or terminal codes."""

from distmech import MDP, Agent, Auction, Graphical, Part, Resource

NAMES = [
    "<script>window.broken = 1</script>",
    '"><img src=x onerror="window.broken = 1">',
    "</svg></title></table>&amp;",
    "=1+1",
    "@SUM(A1)",
    "-2+3",
    "007",
    'a,"b"\nc',
    "Zürich 東京",
    "[red]\x1b[2J\u202e",
]


def awkward_auction():
    def agent(name):
        rows = [(name, name, name, 0.5, 1), (name, name, name, 0.5, 2)]
        return Agent(MDP(rows, start=name, discount=0.5, idle=0), needs={name: {name: 1}}, capacity={name: 2})

    return Auction({name: Resource(1, costs={name: 1}) for name in NAMES}, {name: agent(name) for name in NAMES})


def awkward_graphical():
    def part(name, other):
        rows = [(state, name, to, 0.5, 0) for state in (name, "off") for to in (name, "off")]
        rows.append((name, "stay", name, 1, 0))
        return Part(rows, start="off", rewards=[(name, 1, {other: "off"})])

    return Graphical(
        {name: part(name, NAMES[(at + 1) % 2 if at < 2 else 0]) for at, name in enumerate(NAMES)}, discount=0.5
    )
