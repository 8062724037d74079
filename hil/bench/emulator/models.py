"""How the real instruments behave, from their guides, whatever a profile may assume."""

from dataclasses import dataclass

from hil.links.scpi.profile import Profile


@dataclass(frozen=True)
class Model:
    """The defaults are those of an ideal instrument."""

    relay_s: float = 0.0
    """From the command to switch on until the output reaches the battery."""
    senses_remotely: bool = True
    integration_query: str = ""
    """For the mains cycles that a reading takes."""
    probe_check_query: str = ""
    """For whether an open thermocouple reads as an overload."""


DEFAULT_CYCLES = 10.0
CYCLE_S = 0.04  # Of 50 Hz, and as long again for the auto-zero

_MODELS = {
    "N79": Model(relay_s=0.046),
    "DP8": Model(senses_remotely=False),
    "344": Model(integration_query="TEMP:NPLC?", probe_check_query="TEMP:TRAN:TC:CHEC?"),
}


def model_of(profile: Profile) -> Model:
    return _MODELS.get(profile.models[0][:3].upper(), Model())
