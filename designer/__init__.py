"""From a study to a checked design. Private: the public names are in `blockopt`.

`planner` takes the steps in order. Each folder imports only those before it: `criteria`, `study`,
`objective`, `methods`, `search`, `assess`, `io`, `report`.
"""
