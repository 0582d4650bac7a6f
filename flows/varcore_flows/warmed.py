"""Importing this loads all that a worker needs, with the compiled kernels. Workers do so before their first task."""

import gc

import xarray  # noqa: F401
import zarr  # noqa: F401
from scipy import optimize  # noqa: F401

from varcore.inversion.distribution import delta_gamma
from varcore_flows.execution.tasks import code_version
from varcore_flows.preparing import declare_layouts, import_stages

import_stages()
declare_layouts()
code_version()
delta_gamma([1], [1], [[1]]).var(0.99)
gc.freeze()  # or each search for garbage would go through all of it, and copy its pages into every fork
