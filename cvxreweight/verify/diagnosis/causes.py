"""The causes of a failure that need no pattern, and what a diagnosis says of each."""

CRASH = "crash"
TIME_LIMIT = "time limit"
NO_ANSWER = "no answer"
NOT_FINITE = "NaN or infinity"
UNUSABLE = "unusable answer"
UNDECIDED = "undecided"
UNKNOWN = "no known pattern"

ADVICE = {
    CRASH: "The solver ended with an error in {cases}.",
    TIME_LIMIT: "The solver ran out of time in {cases}.",
    NO_ANSWER: "The solver saved no answer in {cases}: it belongs in the case's folder, as x.csv, "
    "x.mat or x.npy.",
    NOT_FINITE: "The answer holds NaN or infinity in {cases}.",
    UNUSABLE: "The answer could not be read, or had the wrong shape, in {cases}.",
    UNDECIDED: "The answer could be proved neither right nor wrong in {cases}: tol may be finer "
    "than rounding allows.",
    UNKNOWN: "There is no known pattern in the wrong answers to {cases}.",
}
