"""The step's speed against the filterpy loop, in processor time within one run."""

import time
from collections.abc import Callable

import numpy as np
import thevenin

from benchmarks.baseline import baseline_step_s
from estimator import Estimator, Simulator

_STEPS = 500_000


def best_s(work: Callable[[], object], count: int) -> float:
    """Seconds for each of the `count` things that `work` does: the best of five runs."""
    times_s = []
    for _ in range(5):
        began_s = time.process_time()
        work()
        times_s.append(time.process_time() - began_s)
    return min(times_s) / count


def drive(dt_s: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A simulated cell at 0 °C, cycled about half charge under a load that changes every two seconds."""
    time_s = np.arange(_STEPS) * dt_s
    changes_a = np.random.default_rng(0).normal(0.0, 1.0, int(time_s[-1]) // 2 + 2)
    current_a = np.diff(changes_a)[(time_s // 2).astype(int)] + 1.5 * np.cos(time_s / 1500.0)
    cell = Simulator("lg-hg2", soc0=0.6, ambient_c=0.0).run(current_a, dt_s)
    return current_a, cell["voltage_model_v"], cell["surface_temperature_c"]


def batch_s(dt_s: float) -> float:
    inputs, estimator = drive(dt_s), Estimator("lg-hg2", dt_s=dt_s)
    fresh = estimator.save_state()

    def work() -> None:
        estimator.restore_state(fresh)
        estimator.run(*inputs)

    return best_s(work, _STEPS)


def single_s() -> float:
    samples, step = np.column_stack(drive(0.1))[:50_000].tolist(), Estimator("lg-hg2").step

    def work() -> None:
        for current_a, voltage_v, temperature_c in samples:
            step(current_a, voltage_v, temperature_c)

    return best_s(work, len(samples))


def thevenin_s(steps: int = 300) -> float:
    model = thevenin.Prediction()

    def work() -> None:
        state = thevenin.TransientState(soc=0.9, T_cell=298.15, hyst=0.0, eta_j=[0.0] * model.num_RC_pairs)
        for _ in range(steps):
            state = model.take_step(state, 1.0, 0.1)

    return best_s(work, steps)


def main() -> None:
    baseline_s = baseline_step_s()
    rows = {
        "Three-state filterpy loop": baseline_s,
        "thevenin's `Prediction.take_step` (model only)": thevenin_s(),
        "`Estimator.step`, 0.1 s": single_s(),
        "`Estimator.run`, 0.1 s": batch_s(0.1),
        "`Estimator.run`, 1 s": batch_s(1.0),
    }
    print("| | µs a step | Times the baseline's speed |\n|---|---|---|")
    for name, step_s in rows.items():
        print(f"| {name} | {step_s * 1e6:.2f} | {baseline_s / step_s:.3g} |")


if __name__ == "__main__":
    main()
