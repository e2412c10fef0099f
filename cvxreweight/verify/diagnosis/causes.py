"""The causes of a failure that are seen at once, because there is no answer to judge."""

CRASH = "crash"
TIME_LIMIT = "time limit"
NO_ANSWER = "no answer"
NOT_FINITE = "NaN or infinity"
UNUSABLE = "unusable answer"
