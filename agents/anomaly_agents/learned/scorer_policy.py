"""`Scorer` as a policy for Stable-Baselines3, with a critic and a guide beside it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from anomaly_agents.learned import scorer, sets
from anomaly_gym.search.views import scored_features as features
from anomaly_gym.search.views.scored import DESCRIPTION_WIDTH, FIRST_CELL, SHARE_PROBED, SIZE
from anomaly_gym.search.views.scored_features import BOUND, CELL_WIDTH, PRESSURE, REMAINING, WORTH
from anomaly_gym.support.arrays import Floats, Ints, Observations
from anomaly_gym.support.checks import check_shape
from anomaly_gym.support.compiled import kernel, rule
from anomaly_gym.support.extras import needs_extra

with needs_extra("rl"):
    import torch
    from stable_baselines3.common.policies import ActorCriticPolicy
    from torch import Tensor, nn
    from torch.nn import functional

# Training starts from a soft index policy: by posterior, quality and a bonus for staying, and away
# from a hard leader. It stops once the error is below the rough cost of going on.
_FIRST_INDEX = {
    features.LEAD: 4,
    features.CHANCE: -2,
    features.QUALITY: 2,
    features.STAY: 4,
    features.HARD: -4,
}
_FIRST_STOP = -8.0
_LEAST_STAKE = 0.02
_CRITIC_CELL, _CRITIC = 24, 96


class Batch(NamedTuple):
    """Observations without their padding."""

    whole: Tensor  # The description and the summary.
    cells: Tensor  # The rows of all listed cells,
    owners: Tensor  # the observation that each is from,
    places: Tensor  # and its place among all rows, padding included.
    width: int
    listed: Ints
    probes: Ints

    @classmethod
    def of(cls, observations: Tensor) -> "Batch":
        array = observations.numpy()
        rows = sliding_window_view(array, CELL_WIDTH, axis=1)[:, FIRST_CELL::CELL_WIDTH]  # No copy.
        width = rows.shape[1]
        places = np.flatnonzero(rows[:, :, features.LISTED] > 0)
        owners, slots = np.divmod(places, width)
        listed = np.bincount(owners)
        probes = np.rint(array[:, SHARE_PROBED] * listed).astype(np.int64)
        parts = array[:, :FIRST_CELL].copy(), rows[owners, slots], owners, places
        return cls._make([*map(torch.from_numpy, parts), width, listed, probes])

    def log_of(self, entry: int) -> Tensor:
        return BOUND * self.whole[:, entry]


def reward_unit(size: Any) -> Any:
    """From a description's `SIZE`. In these units, short and long searches are about as noisy."""
    return np.e ** (BOUND * size / 2) / 2


class ScorerPolicy(ActorCriticPolicy):
    """It stops with a probability, and otherwise draws a set of cells. Actions are -1 or 1."""

    sharpness = 2.0  # From scores to logits.
    guidance = 0.0  # The weight of `disorder` in the loss.

    def _build(self, lr_schedule: Any) -> None:
        self.actor = nn.ModuleDict({n: nn.Linear(*shape) for n, shape in scorer.LAYERS.items()})
        self.critic_cell = nn.Linear(CELL_WIDTH, _CRITIC_CELL)
        inputs = FIRST_CELL + _CRITIC_CELL
        self.critic = nn.Sequential(
            nn.Linear(inputs, _CRITIC), nn.SiLU(), nn.Linear(_CRITIC, 64), nn.SiLU()
        )
        self.critic_out = nn.Linear(64, 1)
        actor: Any = self.actor
        direct = slice(scorer.CELL, scorer.CELL + CELL_WIDTH)
        with torch.no_grad():
            for layer in (actor.cell_out, actor.stop_out, actor.stop_direct, self.critic_out):
                layer.weight[:], layer.bias[:] = 0, 0
            actor.context.weight[direct], actor.context.bias[direct] = 0, 0
            for feature, weight in _FIRST_INDEX.items():
                actor.context.bias[scorer.CELL + feature] = weight
            actor.stop_direct.weight[:] = _FIRST_STOP
        fused = torch.__version__ >= "2.4"  # A version, not text. Older ones fuse only on a GPU.
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-7, fused=fused)

    def scores(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """For stopping, and for the cells, as `Scorer` has them."""
        actor: Any = self.actor
        description, summary = batch.whole.tensor_split([DESCRIPTION_WIDTH], dim=1)
        problem = actor.problem_out(actor.problem_in(description).relu())
        context = actor.context((actor.summary(summary) + problem).relu())
        for_cells, for_stop = context.split([scorer.CELL + CELL_WIDTH, scorer.STOP], dim=1)
        shift, direct = for_cells.index_select(0, batch.owners).split([scorer.CELL, CELL_WIDTH], 1)
        hidden = functional.leaky_relu(actor.cell_in(batch.cells) + shift, scorer.LEAK)
        hidden = functional.leaky_relu(actor.cell_inner(hidden), scorer.LEAK)
        cells = actor.cell_out(hidden)[:, 0] + (direct * batch.cells).sum(1)
        padded = torch.zeros(len(context) * batch.width).index_copy(0, batch.places, cells)
        stop = actor.stop_out(for_stop.relu()) + actor.stop_direct(summary[:, PRESSURE, None])
        return stop[:, 0], padded.view(len(context), -1)

    def _logits(self, batch: Batch) -> tuple[Tensor, Tensor]:
        stop, cells = self.scores(batch)
        return self.sharpness * stop, self.sharpness * cells

    def _values(self, batch: Batch) -> Tensor:
        """A factor on the rough cost of going on, or on that of stopping if it is less."""
        each = self.critic_cell(batch.cells).relu()
        pooled = torch.zeros(len(batch.whole), _CRITIC_CELL).index_add(0, batch.owners, each)
        pooled = pooled * torch.from_numpy(batch.listed[:, None]).float().rsqrt()
        factor: Tensor = self.critic_out(self.critic(torch.cat([batch.whole, pooled], 1)))[:, 0]
        rough = batch.log_of(DESCRIPTION_WIDTH + REMAINING)
        rough = rough + batch.log_of(DESCRIPTION_WIDTH + WORTH).clamp(max=0)
        unit: Tensor = reward_unit(batch.whole[:, SIZE])
        return (-(rough + factor.clamp(-4, 4)).exp() / unit)[:, None]

    def _assess(self, batch: Batch, stop: Tensor, cells: Tensor, actions: Tensor) -> Any:
        stops = actions[:, 0] > 0
        stopping = stop.sigmoid()
        log_set, spread = sets.assess(cells, actions[:, 1:] > 0, batch.listed, batch.probes)
        # While an onset is unlikely little is at stake, and the choice of cells would stay vague.
        stake = (1 + _LEAST_STAKE - batch.whole[:, DESCRIPTION_WIDTH + features.NO_ONSET]).clamp(
            max=1
        )
        log_set = log_set.detach() + (log_set - log_set.detach()) / stake.sqrt()
        spread = spread * stake.sqrt()
        log_stop, log_go = functional.logsigmoid(stop), functional.logsigmoid(-stop)
        entropy = (1 - stopping.detach()) * spread - stopping * log_stop - (1 - stopping) * log_go
        return torch.where(stops, log_stop, log_go + log_set), entropy

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        batch = Batch.of(obs)
        stop, cells = self._logits(batch)
        chosen = sets.sample(cells, batch.listed, batch.probes)
        actions = 2 * torch.cat([stop.sigmoid().bernoulli()[:, None], chosen], 1) - 1
        return actions, self._values(batch), self._assess(batch, stop, cells, actions)[0]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        if not deterministic:
            return self.forward(observation)[0]
        stop, cells = self.scores(Batch.of(observation))
        actions = torch.cat([stop[:, None], cells], 1)
        return actions / (1 + actions.abs().amax(1, keepdim=True))  # SB3 would clip them.

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        batch = Batch.of(obs)
        stop, cells = self._logits(batch)
        if self.guidance and cells.requires_grad:  # SB3 has no place for a further loss.
            draws = torch.rand(len(obs), dtype=torch.float64).numpy()
            further = self.guidance * disorder(obs.numpy(), cells.detach().numpy(), draws)
            cells.register_hook(torch.from_numpy(further).add)  # type: ignore[no-untyped-call]
        log_chances, entropy = self._assess(batch, stop, cells, actions)
        return self._values(batch), log_chances, entropy

    def predict_values(self, obs: Any) -> Tensor:
        return self._values(Batch.of(obs))


# The guide to the order of probes, which only the general agent's training uses.

_LIKELY = 0.2  # Once the leader has this probability, the guide is silent.
# The least and most of beta, and of the factor on the usual bonus for staying.
_SEARCHING, _WAITING = (0.0, 1.5, 0.0, 8.0), (0.3, 0.8, 1.3, 2.5)
_MARGIN, _MOST_NATS = 0.5, 2.0  # In logits for each nat that a cell is ahead.


def disorder(observations: Observations, logits: Observations, draws: Floats) -> Observations:
    """The gradient, by the logits, of the mean shortfall from a sensible order of cells.

    While no cell is likely, the order of two probes changes the return too little for rewards to
    teach it, yet over a long search or wait a wrong order costs much. So a cell must outscore
    another if it is ahead by every sensible index, ln(posterior) + beta ln(strength) + stay.
    Between those, rewards decide.

    Each cell is compared with one other, which the row's uniform draw chooses.
    """
    rows, listed = logits.shape
    check_shape("the observations", observations, rows, FIRST_CELL + listed * features.CELL_WIDTH)
    gradient = np.zeros_like(logits)
    _fill(observations, logits, draws, gradient)
    return gradient / np.float32(len(logits))


@kernel
def _fill(
    observations: Observations, logits: Observations, draws: Floats, gradient: Observations
) -> None:
    for row in range(len(logits)):
        cells = observations[row, FIRST_CELL:].reshape(-1, features.CELL_WIDTH)
        if cells[0, features.CHANCE] >= _LIKELY:
            continue
        waiting = observations[row, DESCRIPTION_WIDTH + features.NO_ONSET] > 0.5
        limits = _WAITING if waiting else _SEARCHING
        listed = min(int(cells[:, features.LISTED].sum()), logits.shape[1])
        for one in range(listed):
            other = (one + 1 + int(draws[row] * (listed - 1))) % listed
            for ahead, behind in ((one, other), (other, one)):
                lead = min(_least_lead(cells[ahead], cells[behind], limits), _MOST_NATS)
                if lead > 0 and logits[row, ahead] - logits[row, behind] < _MARGIN * lead:
                    gradient[row, ahead] -= 1
                    gradient[row, behind] += 1


@rule
def _least_lead(
    one: Observations, other: Observations, limits: tuple[float, float, float, float]
) -> float:
    chance = features.unsquash(one[features.DOUBT]) - features.unsquash(other[features.DOUBT])
    strength = 2 * (one[features.QUALITY] - other[features.QUALITY])
    stay = 4 * (one[features.STAY] - other[features.STAY])
    by_strength = min(limits[0] * strength, limits[1] * strength)
    return float(chance + by_strength + min(limits[2] * stay, limits[3] * stay))
