"""Trained agents: how they play, how they are stored, and how they are trained.

Begin with `families`, which says what differs between the kinds of network. `agent`, `agent_file`,
`train`, `run` and `models` are written once over that, and `search` and `hypotheses` fill it in
for their tasks. Only training loads torch.
"""
