"""The numbers and names that environments and agents agree on."""

PROBE = 0
"""First entry of an action that measures cells."""

DECLARE = 1
"""First entry of an action that stops and names the targets."""

FLAG = 2
"""First entry of an action that declares one target and goes on, in AnomalyFlagging-v0."""

SEARCH_ID = "AnomalySearch-v0"
RANKED_ID = "AnomalySearchRanked-v0"
SCORED_ID = "AnomalySearchScored-v0"
RAW_ID = "AnomalySearchRaw-v0"
FLAGGING_ID = "AnomalyFlagging-v0"
MONITORING_ID = "AnomalyMonitoring-v0"
TEST_ID = "HypothesisTest-v0"
UNKNOWN_ID = "AnomalySearchUnknown-v0"
BEST_ARM_ID = "BestArm-v0"

RAW_LIMIT = 1e6
"""Standardised measurements are shown up to this far from 0."""

LLR_LIMIT = 10_000.0
"""Sums of log-likelihood ratios stay within plus and minus this.

Decisive evidence moves a sum straight to the limit. Odds of exp(10,000) are certainty in floating
point, and outweigh any prior and any threshold that a problem accepts.
"""
