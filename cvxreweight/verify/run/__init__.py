"""The judgement of a whole reweighting, step by step."""
