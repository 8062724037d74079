"""A virtual pack and its sensors: the truth that an estimator is scored against.

    from hil.plant.build import Build
    from hil.plant.pack import Plant
    from hil.plant.sensors import Sensor, Sensors, SensorSuite

    ideal = Plant(cell, "96s2p", soc0=0.9, ambient_c=-10.0)    # exactly the cell file
    plant = Plant(cell, "96s2p", Build(capacity=0.9, capacity_spread=0.01, slow_branch=0.1), seed=1)

    truth = plant.run(1.0, power_w=demand_w)                   # one row a second, derated at the limits
    truth["soc"], truth["voltage_v"], truth["limit"]           # the fields of `records.Truth`
    plant.step(1.0, current_a=-3.0, voltage_v=403.0)           # one step of a CC-CV charge
    plant.remaining(power_w=10e3).energy_wh                    # to cut-off; the plant does not move

    suite = SensorSuite(Sensors(current_a=Sensor(noise=0.05, offset=0.1)), seed=1)
    readings = suite.read(truth)                               # canonical columns

Everything is at pack level, and discharge is positive. A row holds the load that was applied during a
step, and everything else at the step's end.
"""
