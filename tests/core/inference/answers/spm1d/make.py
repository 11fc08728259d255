"""Record spm1d's thresholds and clusters. Run it with spm1d installed, and with tests/ on the path."""

import json
from pathlib import Path

import numpy as np
import spm1d
from support.balanced import two_samples

found = {"version": spm1d.__version__, "cases": []}
for paired, count in [(True, 10), (True, 24), (False, 8), (False, 20)]:
    samples, name = two_samples(paired, count), "ttest_paired" if paired else "ttest2"
    test = getattr(spm1d.stats, name)(*samples, **({} if paired else {"equal_var": True}))
    inference = test.inference(0.05, two_tailed=True, interp=True)
    found["cases"].append(
        {
            "paired": paired,
            "count": count,
            "threshold": round(float(inference.zstar), 4),
            "windows": sorted(np.round(each.endpoints, 3).tolist() for each in inference.clusters),
        }
    )
Path(__file__).with_name("results.json").write_text(json.dumps(found) + "\n")
