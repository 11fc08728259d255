"""How often `fit` rejects a true null for a fixed effect beside a centred random one, and its band covers zero.

Every study has new subjects. Usage: python tests/benchmarks/level_variation.py [STUDIES [DESIGN...] [ERRORS...]]
"""

import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.subjects import DESIGNS, ERRORS, null_study, verdicts

studies = int(sys.argv[1]) if len(sys.argv) > 1 else 200
kinds = [name for name in sys.argv[2:] if name in ERRORS] or list(ERRORS)
designs = [name for name in sys.argv[2:] if name not in ERRORS] or list(DESIGNS)
warnings.simplefilter("ignore")
print("Rejections at 5% / coverage of the 95% band, in percent")
print(f"{'design':10} {'subjects':>8}", *(f"{name:>10}" for name in kinds))
for name in designs:
    for subjects in (6, 12, 40):
        found = [
            [verdicts(name, null_study(name, subjects, seed), errors) for errors in kinds]
            for seed in range(studies)
        ]
        rates = (f"{size:4.0f} /{covered:4.0f}" for size, covered in 100 * np.mean(found, axis=0))
        print(f"{name:10} {subjects:8}", *rates, flush=True)
