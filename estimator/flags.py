"""The diagnostic bits, by name."""

import enum

from estimator.core import flags


class Flag(enum.IntFlag):
    """The bits of an estimate's `flags`: `Flag(estimate.flags)` names those that are set."""

    STALE_CURRENT = flags.STALE_CURRENT
    STALE_VOLTAGE = flags.STALE_VOLTAGE
    STALE_TEMPERATURE = flags.STALE_TEMPERATURE
    IMPLAUSIBLE_CURRENT = flags.IMPLAUSIBLE_CURRENT
    IMPLAUSIBLE_VOLTAGE = flags.IMPLAUSIBLE_VOLTAGE
    IMPLAUSIBLE_TEMPERATURE = flags.IMPLAUSIBLE_TEMPERATURE
    STUCK_CURRENT = flags.STUCK_CURRENT
    STUCK_VOLTAGE = flags.STUCK_VOLTAGE
    VOLTAGE_LIMIT = flags.VOLTAGE_LIMIT
    CURRENT_LIMIT = flags.CURRENT_LIMIT
    TEMPERATURE_LIMIT = flags.TEMPERATURE_LIMIT
    UNCALIBRATED = flags.UNCALIBRATED
    NOT_CONVERGED = flags.NOT_CONVERGED
    MODEL_MISMATCH = flags.MODEL_MISMATCH
    OVERRUN = flags.OVERRUN
    CORRUPT_INPUT = flags.CORRUPT_INPUT
