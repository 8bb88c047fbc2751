"""What a request comes to in energy and power, which a home holds against what is really drawn."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Work:
    """Energies are net watt-seconds since the request was made."""

    energy_ws: float
    """What is due by the deadline."""
    mean_w: float
    """How fast it comes when the appliance runs flat out."""
    peak_w: float
    closing_w: float
    """What the appliance draws while it runs on after its plan has ended."""
    most_ws: float
    """Where drawing must stop, whatever the plan says."""
    least_ws: float = 0.0
    """Where discharging must stop."""
    stored_wh: int = 0
    """The state of charge from which `stored_wh` readings count."""
    reading_step_ws: float = 3600.0
    """How coarse its readings may be."""
    lingers: bool = False
    """Whether the plan may go on using it once the energy is there."""
