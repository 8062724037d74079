"""From logs to the arrays that `estimator.health` works on."""
