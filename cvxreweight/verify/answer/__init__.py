"""The judgement of one answer."""
