"""The other datasets that users open with xarray."""

from varcore.backtesting.forecasts import Tested
from varcore.portfolio.wings import MOST_NODES
from varcore.results import CharacteristicFunctions
from varcore.simulation.paths import Paths
from varcore_storage.layouts.fields import lay_out

lay_out(CharacteristicFunctions, nodes="node: node", u="node point", phi="node point")
lay_out(
    Paths,
    lambda paths: {"loss": (paths.paths_a_slice, min(len(paths.nodes), MOST_NODES))},
    nodes="node: node",
    loss="path node",
    dates="date: path",
    weight="path",
)
lay_out(
    Tested,
    days="date: date",
    nodes="node: node",
    methods="method: method",
    levels="level: level",
    var="date node method level",
    avar="date node method level",
    loss="date node",
)
