"""The functions of the engine that we wrap in memory, each beside the check that it works.

ContextMaker._init2         checks IMTs early, adds our fields to the contexts, and keeps
                            `minimum_distance` from overwriting `clon` and `clat`
contexts._get_ctx_planar,   give every pair its closest point and its rupture's points. The engine
ContextMaker.genctxs        has the first only for few sites, and never shows a GSIM the surface.
RmapMaker.__init__          keeps a batch to 100,000 pairs, or to what `gsim.sharing` holds, so that
                            a worker's memory does not grow with the job (PmapMaker in engine 3.23)
GsimLogicTree.__toh5__      refuses two model files of one base name
parallel.Result.new         carries a worker's notices to the job's log
GmfComputer._compute        correlates the frequencies of ground-motion fields, on request
pre_execute_from_parent     stops a job with `--hc` whose GSIMs the engine would ignore
"""

from ..inspection import nested
from .contexts import BATCH_PAIRS, BATCHER, CLOSEST, install

__all__ = ["BATCHER", "BATCH_PAIRS", "CLOSEST", "install", "nested"]
