"""The numbers and names that environments and agents agree on."""

PROBE = 0
"""The first entry of an action that measures cells. Its value is 0.

The remaining entries list the cells. For example, `[PROBE, 3]` measures cell 3.
"""

DECLARE = 1
"""The first entry of an action that ends the episode with an answer. Its value is 1.

The remaining entries name the targets. For example, `[DECLARE, 3]` answers that cell 3 is the
target. In `AnomalyFlagging-v0` the remaining entries are ignored, and the answer is the set of
cells that have been flagged.
"""

FLAG = 2
"""The first entry of an action that names one target without ending the episode. Its value is 2.

Only `AnomalyFlagging-v0` has this action. For example, `[FLAG, 3]` adds cell 3 to the answer.
Flagging takes no time step.
"""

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
