"""The range study: a simulated vehicle's range and energy balance."""
