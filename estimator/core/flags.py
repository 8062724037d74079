"""The bits of the `flags` output."""

STALE_CURRENT = 1  # No usable current lately; taken as zero, with growing uncertainty
STALE_VOLTAGE = 2  # No usable voltage lately; charge is only counted
STALE_TEMPERATURE = 4  # No usable temperature lately; the thermal model runs alone
IMPLAUSIBLE_CURRENT = 8  # This step's current was impossible, and was skipped
IMPLAUSIBLE_VOLTAGE = 16  # This step's voltage was impossible, and was skipped
IMPLAUSIBLE_TEMPERATURE = 32  # This step's temperature was impossible, and was skipped
STUCK_CURRENT = 64  # The current is frozen while the voltage swings; it is ignored
STUCK_VOLTAGE = 128  # The voltage is frozen while the load swings; it is ignored
VOLTAGE_LIMIT = 256  # A voltage is outside the cell's limits
CURRENT_LIMIT = 512  # The current is outside the cell's limits
TEMPERATURE_LIMIT = 1024  # The temperature is outside the cell's limits, or too low to charge
UNCALIBRATED = 2048  # SOC or temperature is outside the range that the cell was fitted on
NOT_CONVERGED = 4096  # No voltage has been seen yet, or soc_sigma is over 0.05
MODEL_MISMATCH = 8192  # The voltage has been far from the model's for several seconds
OVERRUN = 16384  # The real-time loop was late for this step; set by the caller
CORRUPT_INPUT = 32768  # A damaged line or frame was skipped; set by the caller
POOR_FIT = 65536  # The cell file does not describe this pack
DAMAGED_STATE = 131072  # The state held an impossible number, and was rebuilt from what had been learned
DISCHARGE_CLOSED = 262144  # The supervisor holds the discharge limits at zero
CHARGE_CLOSED = 524288  # The same for the charge limits
