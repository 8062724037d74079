"""The world around the estimator: logs, links, the loop, the bench and the command line.

Nothing here is public. Use the `cellgauge` program, or the `estimator` package.
"""

__all__: list[str] = []
