"""The handler of each stage. A worker imports them before it forks, so its children share the libraries."""

from collections.abc import Mapping

from polhode.catalogue.tables import Stage
from polhode.service.jobs import (
    adoption,
    centres,
    checks,
    join,
    neighbours,
    references,
    solution,
    upkeep,
    validate,
)
from polhode.service.jobs.work import Handler

HANDLERS: Mapping[str, Handler] = {
    Stage.FETCH: adoption.fetch_or_adopt,
    Stage.PREPROCESS: solution.preprocess,
    Stage.ORBITS: solution.orbits,
    Stage.SOLVE: solution.solve,
    Stage.NEIGHBOUR: neighbours.neighbour,
    Stage.JOIN: join.join,
    Stage.EXPORT: solution.export,
    Stage.VALIDATE: validate.validate,
    Stage.PUBLISH: upkeep.publish,
    Stage.QUALITY: checks.quality,
    Stage.PPP_CHECK: checks.ppp_check,
    Stage.COMPARE: references.compare,
    Stage.COMBINE: centres.combine,
    Stage.SCREEN: centres.screen,
    Stage.PRUNE: upkeep.prune,
}
