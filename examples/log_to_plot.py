"""From a log to a plot of the SOC. The log is simulated; put the path of your own in its place."""

import numpy as np
import plotly.express as px
import polars as pl

import cellgauge

# An hour of uneven load on a 14s4p pack, logged as a cycler would: in milliamps, with discharge negative.
time_s = np.arange(3600.0)
current_a = np.repeat(np.random.default_rng(0).uniform(-4.0, 16.0, 180), 20) * (time_s > 30)
pack = cellgauge.Simulator("lg-hg2", pack="14s4p", soc0=0.9).run(current_a, dt_s=1.0)
columns = {
    "Time (s)": time_s,
    "Current (mA)": np.round(-1000 * current_a),
    "Voltage (V)": np.round(pack["voltage_model_v"], 2),
    "Temperature (°C)": np.round(pack["surface_temperature_c"], 1),
}
pl.DataFrame(columns).write_csv("log.csv")

log = cellgauge.read_log("log.csv")  # Seconds, amperes and volts, with discharge positive
result = cellgauge.replay(log, cell="lg-hg2", pack="14s4p", every=10)
print(result)
print(f"The true SOC at the end is {pack['soc'][-1]:.1%}.")

px.line(result.estimates, x="time_s", y=["soc", "soc_display"]).write_html("soc.html")
result.report("report.html")
print("Wrote soc.html and report.html")
