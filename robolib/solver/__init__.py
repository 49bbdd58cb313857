"""The one-period formula, the backward pass, the policy and the scenario tree."""
