"""How often does a velocity wait in the queue, what does it buy, and did its plan say so?"""

import argparse
import warnings

from qiskit_ibm_runtime import fake_provider

from qiskit_butterfly import YKYOTOC, ButterflyVelocity, models
from test.benchmarks.velocity import table
from test.devices.cloud import Cloud

CHAINS = {
    "XY(0, 0)": ("xy_chain", 0, 0),
    "XY(2.1, 0.8)": ("xy_chain", 2.1, 0.8),
    "XY(1, 0.5)": ("xy_chain", 1, 0.5),
    "XY(0.7, 0)": ("xy_chain", 0.7, 0),
    "Mixed-field Ising": ("ising_chain", 1.05, 0.5),
}


def row(device, name, sites):
    model, *fields = CHAINS[name]
    chain = getattr(models, model)(sites, *fields)
    cloud = Cloud(getattr(fake_provider, device)(), quiet=True)
    estimator = YKYOTOC.from_backend(cloud.backend(), seed=1)
    algorithm = ButterflyVelocity(estimator, threshold=0.1, precision=0.01)
    plan, result = algorithm.plan(chain), algorithm.estimate(chain)
    return (
        name,
        sites,
        f"{result.velocity_std / result.velocity:.2%}",
        cloud.waits,
        f"{result.shots:,}",
        f"{plan.executions / result.shots:.2f}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", nargs="+", type=int, default=[4, 6, 8])
    parser.add_argument("--chains", nargs="+", choices=CHAINS, default=list(CHAINS))
    parser.add_argument("--device", default="FakeTorino")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    headings = "Precision", "Waits", "Shots", "Plan over shots"
    rows = (row(arguments.device, name, n) for n in arguments.sites for name in arguments.chains)
    table("Against the stand-in", ("Chain", "Sites", *headings), rows)
