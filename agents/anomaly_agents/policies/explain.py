"""DGF's next move, and its reason, in words."""

from anomaly_agents.policies.dgf import DGF
from anomaly_gym import DECLARE, Problem, theory
from anomaly_gym.beliefs.ranking import rank_cells
from anomaly_gym.support.arrays import Observations


def explain_dgf(problem: Problem, llr_sums: Observations) -> str:
    agent = DGF(problem)
    count, (kind, *cells) = agent.num_targets, agent.predict(llr_sums)[0].tolist()
    leader, rival = rank_cells(llr_sums[None], count + 1)[0, -2:].tolist()
    gap = (
        f"Cell {leader} {'leads' if count == 1 else 'is the weakest leader, and leads'} "
        f"cell {rival} by {llr_sums[leader] - llr_sums[rival]:.2f}"
    )
    if kind == DECLARE:
        return (
            f"DGF would declare {' '.join(map(str, cells[:count]))}. {gap}, which reaches the "
            f"threshold -ln c = {problem.threshold:.2f}."
        )
    confirming = problem.g.divergence(problem.f) / count
    clearing = problem.f.divergence(problem.g) / (problem.num_cells - count)
    if problem.num_probes == problem.num_cells:
        reason = "It can probe every cell, so there is nothing to choose."
    elif theory.favours_targets(problem):
        reason = (
            f"Confirming the lead widens the gap by {confirming:.2f} a probe on average, and "
            f"clearing all the rivals by {clearing:.2f}. So it probes the lead first."
        )
    else:
        reason = (
            f"Clearing all the rivals widens the gap by {clearing:.2f} a probe on average, and "
            f"confirming the lead by {confirming:.2f}. So it probes the closest rivals first."
        )
    return (
        f"DGF would probe {' '.join(map(str, cells[: problem.num_probes]))}. {gap}, short of the "
        f"threshold -ln c = {problem.threshold:.2f}. {reason}"
    )
