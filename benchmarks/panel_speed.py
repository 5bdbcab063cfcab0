"""Random-effects ML against spreg's, on a synthetic balanced panel of 1,000 units and 10 periods.

Our time covers the formula, the weights' block, the log-determinant, the search and the standard
errors. spreg is handed sorted arrays and a ready W. Name "lag" to time that model
and not the error model.
"""

import contextlib
import io
import sys
from functools import partial

import spreg

import geo
from benchmarks.harness import timed, verdict
from tests.econ.panel.simulated import Simulated, simulate

KERNELS = {
    "inverse distance": partial(geo.Weights.inverse_distance, id="unit", alpha=2),
    "6 nearest, symmetric": partial(geo.Weights.knn, id="unit", k=6, symmetric=True),
}


def ours(panel: Simulated, unused_weights: list[geo.Weights]) -> float | None:
    # New weights each time, so that no log-determinant is remembered.
    return panel.model(weights=unused_weights.pop()).fit().rho


def main(spatial: str = "error") -> None:
    peer = {"error": spreg.ML_ErrorRE, "lag": spreg.ML_LagRE}[spatial]
    for kernel, build in KERNELS.items():
        neighbours = None if kernel == "inverse distance" else 6
        panel = simulate(units=1000, periods=10, keep=1.0, spatial=spatial, neighbours=neighbours)
        rows = panel.data.sort_values(["period", "unit"])
        y, x = rows[["y"]].to_numpy(), rows[["x1", "x2"]].to_numpy()
        w = build(panel.points).to_libpysal()
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                their_seconds, theirs = timed(partial(peer, y, x, w))
        except TypeError as error:  # its error model cannot take eigenvalues that come out complex
            print(f"{spatial}, {kernel}: spreg fails ({error})")
            continue
        fresh = [build(panel.points) for _ in range(3)]
        seconds, rho = timed(partial(ours, panel, fresh), repeats=3)
        print(f"{spatial}, {kernel}: ours {seconds:.3f} s (rho {rho:.4f}), ", end="")
        print(f"spreg {their_seconds:.2f} s (rho {theirs.betas[3, 0].real:.4f})")
        verdict("  times faster", their_seconds / seconds, at_least=20)


if __name__ == "__main__":
    main(*sys.argv[1:])
