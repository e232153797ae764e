"""Every figure of docs/performance.md. It takes about half an hour on two cores.

    python benchmarks/performance.py

Each script that it runs also takes arguments of its own, for a part of its figures.
"""

import subprocess
import sys
from pathlib import Path

PARTS = {
    "The main job": ["multiscale.py"],
    "The fine-grid solver": ["fine_solver.py"],
    "Twelve local variables": ["local_variables.py", "twelve"],
    "A checkerboard": ["local_variables.py", "checkerboard"],
}

if __name__ == "__main__":
    for title, (script, *arguments) in PARTS.items():
        print(f"\n## {title}\n", flush=True)
        subprocess.run([sys.executable, Path(__file__).with_name(script), *arguments], check=True)
