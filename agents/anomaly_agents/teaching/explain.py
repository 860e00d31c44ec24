"""The baseline's next move, and its reason, in words."""

from anomaly_agents.search.cusum import CUSUM
from anomaly_agents.search.dgf import DGF
from anomaly_gym import DECLARE, Problem
from anomaly_gym.search.beliefs.ranking import rank_cells
from anomaly_gym.search.beliefs.rates import Divergences, confirmed_leaders
from anomaly_gym.search.problem import kinds_of, known_count
from anomaly_gym.search.spaces import Layout
from anomaly_gym.support.arrays import Observations


def explain_cusum(problem: Problem, observation: Observations) -> str:
    agent = CUSUM(problem)
    kind, *cells = agent.predict(observation)[0].tolist()
    largest = observation[Layout.of(problem).cusums + cells[0]]
    state = f"The largest CUSUM is {largest:.2f}, and its threshold is {agent.threshold:.2f}."
    if kind == DECLARE:
        return f"CUSUM would declare {cells[0]}. {state}"
    return (
        f"CUSUM would probe {' '.join(map(str, cells))}. {state} It stays with a cell until its "
        "CUSUM is back at 0, and then turns to the one that has waited longest."
    )


def explain_dgf(problem: Problem, observation: Observations) -> str:
    agent = DGF(problem)
    count = agent.num_targets
    llr_sums = observation[: problem.num_cells]
    kind, *cells = agent.predict(observation)[0].tolist()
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
    return (
        f"DGF would probe {' '.join(map(str, cells[: problem.num_probes]))}. {gap}, short of the "
        f"threshold -ln c = {problem.threshold:.2f}. {reason_to_probe(problem, leader)}"
    )


def probing_rates(problem: Problem, leader: int) -> tuple[float, float]:
    """How much a probe widens the gap by confirming this leader, and by clearing its rivals."""
    divergences = Divergences.of(problem)
    probes = problem.num_probes
    count = known_count(problem, "DGF")
    if count == 1 and len(kinds_of(problem).pairs) > 1:
        with_last_probe = float(divergences.clearing_rates(probes)[leader])
        without_it = float(divergences.clearing_rates(probes - 1)[leader])
        # Where both are infinite, the other probes already do all that can be done.
        clearing = 0.0 if with_last_probe == without_it else with_last_probe - without_it
        return float(divergences.confirming[leader]), clearing
    typical = divergences.typical()
    return typical[0] / count, typical[1] / (problem.num_cells - count)


def reason_to_probe(problem: Problem, leader: int) -> str:
    confirming, clearing = probing_rates(problem, leader)
    if problem.num_probes == problem.num_cells:
        reason = "It can probe every cell, so there is nothing to choose."
    elif confirmed_leaders(problem)[leader]:
        reason = (
            f"Confirming the lead widens the gap by {confirming:.2f} a probe on average, and "
            f"clearing all the rivals by {clearing:.2f}. So it probes the lead first."
        )
    else:
        reason = (
            f"Clearing all the rivals widens the gap by {clearing:.2f} a probe on average, and "
            f"confirming the lead by {confirming:.2f}. So it probes the closest rivals first."
        )
    if problem.switch_cost:
        reason += " It takes no notice of what a switch costs."
    return reason
