"""Put known faults into four Lasso solvers, and count how many the audit names rightly."""
