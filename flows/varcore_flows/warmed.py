"""Importing this loads all that a worker needs, with the compiled kernels. Workers do so before their first task."""

import gc

import xarray  # noqa: F401
import zarr  # noqa: F401

from varcore_flows.preparing import load_everything

load_everything()
gc.freeze()  # or each search for garbage would go through all of it, and copy its pages into every fork
