"""`SearchPolicy`, a Stable-Baselines3 policy that treats all cells alike. Copy it, and change it.

SB3's `MlpPolicy` has weights of its own for every cell, and must learn each arrangement of the
cells anew. Here one small network scores every cell in turn, from the evidence on that cell. A
second network decides whether to stop, and a third is the critic.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import flatdim

from anomaly_agents.learned import sets
from anomaly_agents.learned.evidence import BARRED, SearchEvidence
from anomaly_agents.learned.models import exploration_left
from anomaly_gym import PROBE
from anomaly_gym.support.arrays import Ints
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.extras import needs_extra

with needs_extra("rl"):
    import torch
    from stable_baselines3.common.policies import ActorCriticPolicy
    from stable_baselines3.common.preprocessing import get_action_dim
    from torch import Tensor, nn

WIDTHS = [16, 16]
SHARPNESS = 4.0  # From a network's output to a logit.
PULL_ON_KINDS = 0.1  # Their weight in the bonus for exploring.


class Scores(NamedTuple):
    """What the networks make of a batch of observations."""

    ranking: Tensor  # The cells, with those first that an answer would name.
    kinds: Tensor  # A logit for each kind of action: to probe, and to declare.
    cells: Tensor  # A logit for each cell, in the order of the ranking.
    values: Tensor


class SearchPolicy(ActorCriticPolicy):
    """A Stable-Baselines3 policy for the search that treats all cells alike.

    Stable-Baselines3's `MlpPolicy` has separate weights for every cell, so it must learn each
    arrangement of the cells anew. This policy scores every cell with the same small network. A
    second network decides whether to stop, and a third estimates the value of the state. All three
    start from random weights.

    When the policy probes, it draws a set of `num_probes` cells according to their scores. When it
    stops, it declares the `num_targets` likeliest cells.

    You do not normally construct the policy yourself. `ppo_settings` selects it together with the
    settings that it needs, and PPO builds it. To change `evidence` or `net_arch`, add them to the
    `policy_kwargs` in those settings. The policy needs the `rl` extra.

    Args:
        *arguments: The observation space, the action space and the learning rate's schedule, which
            Stable-Baselines3 passes to every policy.
        problem: The environment's `Problem`. It is required, and `ppo_settings` supplies it.
        evidence: The class that computes the networks' features from observations. It is called
            with the problem, and is usually `SearchEvidence` or a subclass.
        net_arch: The widths of the hidden layers in each of the three networks.
        **keywords: Further keywords for Stable-Baselines3's `ActorCriticPolicy`.

    Attributes:
        problem (Problem): The problem that the policy was built for.
        evidence (type): The class that computes the features.
        evidence_in (SearchEvidence): The instance of that class that the policy calls.
        cell_net (torch.nn.Module): The network that scores one cell, from that cell's features and
            the episode's.
        kind_net (torch.nn.Module): The network that scores each kind of action, such as probing or
            declaring.
        critic (torch.nn.Module): The network that estimates the value of the state.

    Raises:
        ValueError: If `problem` is missing from `policy_kwargs`.
    """

    def __init__(
        self,
        *arguments: Any,
        problem: Any = None,
        evidence: Callable[[Any], Any] = SearchEvidence,
        net_arch: list[int] = WIDTHS,
        **keywords: Any,
    ) -> None:
        if problem is None:
            raise InputError(
                "SearchPolicy needs the key problem in PPO's policy_kwargs. Start from settings "
                "= ppo_settings(env), which sets that key. Then add to its policy_kwargs without "
                "replacing them, as in settings['policy_kwargs']['net_arch'] = [32, 32]"
            )
        self.problem, self.evidence, self.evidence_in = problem, evidence, evidence(problem)
        super().__init__(*arguments, **keywords, net_arch=list(net_arch))  # type: ignore[misc]

    def _build(self, lr_schedule: Any) -> None:
        example = self.evidence_in(np.zeros((1, flatdim(self.observation_space)), np.float32))
        of_cell, of_whole = example.cells.shape[2], example.whole.shape[1]
        self.cell_net: nn.Module = dense(of_cell + of_whole, *self.net_arch, 1)
        self.kind_net = dense(of_whole, *self.net_arch, example.head_starts.shape[1])
        self.critic = dense(of_whole, *self.net_arch, 1)
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1))

    def scores(self, observations: Tensor) -> Scores:
        """Run the three networks on a batch of observations.

        Args:
            observations: A batch with one observation in each row.

        Returns:
            A named tuple of four tensors, each with a row for each observation. `ranking` lists the
            cells from the likeliest to the least likely. `kinds` has a logit for each kind of
            action. `cells` has a logit for each cell, in the order of `ranking`. `values` has the
            critic's estimate.
        """
        evidence = self.evidence_in(observations.float().cpu().numpy())
        ranking = torch.as_tensor(evidence.ranking, device=self.device)
        cells, whole, head_starts = (
            torch.as_tensor(part, dtype=torch.float32, device=self.device) for part in evidence[1:]
        )
        whole_for_each = whole[:, None].expand(-1, cells.shape[1], -1)
        return Scores(
            ranking=ranking,
            kinds=SHARPNESS * (self.kind_net(whole) + head_starts),
            cells=SHARPNESS * self.cell_net(torch.cat([cells, whole_for_each], dim=2))[:, :, 0],
            values=self.evidence_in.typical_cost * (self.critic(whole) - 1),
        )

    def choose(self, scores: Scores, deterministic: bool) -> Tensor:
        """Choose an action for each observation from its scores.

        Args:
            scores: The result of `SearchPolicy.scores`.
            deterministic: Whether to take the kind of action and the cells with the highest scores.
                If it is false, they are drawn at random according to their scores.

        Returns:
            A row for each observation, with the kind of action followed by the cells to probe or to
            declare.
        """
        if deterministic:
            kinds, wanted = scores.kinds.argmax(dim=1, keepdim=True), scores.cells
        else:
            kinds = scores.kinds.softmax(dim=1).multinomial(1)
            wanted = sets.sample(scores.cells, *self._sizes(len(kinds)))
        num_listed = get_action_dim(self.action_space) - 1
        probed = scores.ranking.gather(1, wanted.topk(num_listed).indices)
        listed = torch.where(kinds == PROBE, probed, scores.ranking[:, :num_listed])
        return torch.cat([kinds, listed], dim=1)

    def assess(self, scores: Scores, actions: Tensor) -> tuple[Tensor, Tensor]:
        """Compute the log-probability of each action, and the bonus for exploring.

        PPO uses the bonus in place of the entropy. The bonus is the entropy of the choice of cells,
        plus a small multiple of the summed log-probabilities of the kinds of action. The second
        term keeps encouraging a kind of action that has become rare, as declaring does after the
        first hasty errors.

        Args:
            scores: The result of `SearchPolicy.scores`.
            actions: One action for each row of the scores.

        Returns:
            A pair of the log-probabilities and the bonuses, each with one value for each action.
        """
        kinds, probed = actions[:, :1].long(), actions[:, 1 : 1 + self.problem.num_probes].long()
        is_probed = torch.zeros_like(scores.cells).scatter(1, probed, 1).gather(1, scores.ranking)
        of_set, entropy = sets.assess(scores.cells, is_probed, *self._sizes(len(kinds)))
        of_kinds = scores.kinds.log_softmax(dim=1)
        of_action = of_kinds.gather(1, kinds)[:, 0] + torch.where(kinds[:, 0] == PROBE, of_set, 0)
        of_allowed_kinds = torch.where(scores.kinds > BARRED, of_kinds, 0)
        return of_action, entropy + PULL_ON_KINDS * of_allowed_kinds.sum(dim=1)

    def _sizes(self, rows: int) -> tuple[Ints, Ints]:
        return np.full(rows, self.problem.num_cells), np.full(rows, self.problem.num_probes)

    # The rest is what Stable-Baselines3 calls.

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Choose actions for a batch. Stable-Baselines3 calls this to collect a rollout.

        Args:
            obs: A batch with one observation in each row.
            deterministic: Whether to take the best actions instead of drawing them at random.

        Returns:
            The actions, the estimated values of the states, and the actions' log-probabilities.
        """
        scores = self.scores(obs)
        actions = self.choose(scores, deterministic)
        return actions, scores.values, self.assess(scores, actions)[0]

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Assess actions that were taken earlier. PPO calls this to compute its loss.

        Args:
            obs: A batch with one observation in each row.
            actions: The action that was taken for each observation.

        Returns:
            The estimated values of the states, the actions' log-probabilities, and the bonuses for
            exploring. The bonuses are those of `SearchPolicy.assess`, scaled down as the learning
            rate falls.
        """
        scores = self.scores(obs)
        log_chances, bonus = self.assess(scores, actions)
        return scores.values, log_chances, bonus * exploration_left(self.optimizer)

    def predict_values(self, obs: Any) -> Tensor:
        """Estimate the return that follows each observation.

        Args:
            obs: A batch with one observation in each row.

        Returns:
            The critic's estimates, as a column with one row for each observation.
        """
        return self.scores(obs).values

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.choose(self.scores(observation), deterministic)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"problem": self.problem, "evidence": self.evidence}
        return super()._get_constructor_parameters() | own


def dense(*sizes: int) -> nn.Sequential:
    """Layers with tanh between them. The last is small at first, so that nothing is preferred."""
    network = nn.Sequential()
    for inputs, outputs in itertools.pairwise(sizes[:-1]):
        network.extend(nn.Sequential(nn.Linear(inputs, outputs), nn.Tanh()))
    last = nn.Linear(sizes[-2], sizes[-1])
    with torch.no_grad():
        last.weight.mul_(0.1)
        last.bias.zero_()
    return network.append(last)
