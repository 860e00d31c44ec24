"""A policy that was written for an earlier release still runs."""

import importlib

from anomaly_agents import DGF
from anomaly_gym import Problem, evaluate
from anomaly_gym.support.compiled import rule

policies = importlib.import_module("anomaly_agents.policies.dgf")
rule_policy = importlib.import_module("anomaly_agents.policies.rule_policy")
probe_ranks, is_clear = policies.probe_ranks, policies.is_clear
declare_leaders = policies.declare_leaders


@rule
def leader(search, seen, action):
    probe_ranks(search, 0, seen, action)
    declare_leaders(search, seen, action, when=is_clear(search, seen))


class Leader(rule_policy.RulePolicy):
    def _plan(self):
        return rule_policy.Plan(leader, policies.Search.of(self.problem, 1), depth=2)


def test_probing_the_leader_is_dgf_where_confirming_is_quicker():
    problem = Problem(f="normal(0, 1)", g="normal(1, 1)")
    assert evaluate(Leader(problem), problem, 200) == evaluate(DGF(problem), problem, 200)


def test_dgf_and_its_rule_keep_their_former_place():
    assert policies.DGF is DGF
    assert policies.dgf is DGF(Problem())._plan().rule
