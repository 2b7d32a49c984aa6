"""SGP-Tools on the open raster. It holds numpy back, so it runs in an environment of its own, and
prints its places as JSON."""

import json
import sys

import gpflow
import numpy as np
from sgptools.methods import get_method

length, noise_sd, n, side = json.loads(sys.argv[1])
line = (np.arange(side) + 0.5) / side
covered = np.column_stack([np.tile(line, side), np.repeat(line, side)])
np.random.seed(0)  # noqa: NPY002
kernel = gpflow.kernels.Matern12(variance=1.0, lengthscales=length)
places = get_method("ContinuousSGP")(n, covered, kernel, noise_sd**2).optimize(max_steps=60)
print(json.dumps(places[0].tolist()))
