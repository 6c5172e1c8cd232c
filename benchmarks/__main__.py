"""Run the benchmarks, each in a process of its own: `python -m benchmarks [NAME ...]`."""

import importlib.util
import subprocess
import sys

NAMES = (
    "speed",
    "gpu",
    "scale",
    "optimum",
    "schedules",
    "national",
    "blends",
    "blend_errors",
    "sweep_memory",
    "morgen",
    "public_networks",
    "sheets",
    "page",
    "steps",
    "field",
    "field_cost",
    "rules",
    "meters",
    "victoria",
    "risk",
    "capacity",
    "honesty",
    "operators_days",
    "campaigns",
    "pandapipes_peer",
    "release",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"there is no benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}")
for name in sys.argv[1:] or NAMES:
    print(f"\n## {name}\n", flush=True)
    if name == "pandapipes_peer" and not importlib.util.find_spec("pandapipes"):
        print("not run: it needs `pip install pandapipes numba`")
    else:
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
