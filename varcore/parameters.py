"""The parameters of laws and methods, and their rules."""

from typing import Annotated, Any

from msgspec import Meta

# One method's, as its table of the run file has them. `varcore.catalog` gives each its rule.
Parameters = dict[str, Any]

Dof = Annotated[float, Meta(gt=2)]
Scale = Annotated[float, Meta(gt=0)]
Weight = Annotated[float, Meta(gt=0, le=1)]
Ratio = Annotated[float, Meta(ge=1)]
Alpha = Annotated[float, Meta(ge=0.2, le=2)]
Dimension = Annotated[int, Meta(ge=1, le=10**7)]
FAMILIES = ("cts", "mts", "nts", "kr", "rdts")
FEWEST_DAYS = 30  # to fit a law, a density or a volatility filter to
