"""The published datasets that `varcore show` prints. It imports little, so that the command is quick."""

from varcore.market.diagnostics import Statistics
from varcore.portfolio.exposures import Exposures
from varcore.results import Results, StressTable
from varcore_storage.layouts.fields import lay_out

lay_out(Results, nodes="node: node", methods="method: method", levels="level: level", values="node method level")
lay_out(Statistics, names="factor: factor", held="factor", values="factor")
lay_out(Exposures, nodes="node: node", values="node")
lay_out(StressTable, nodes="node: node", scenarios="scenario: scenario", loss="node scenario")
