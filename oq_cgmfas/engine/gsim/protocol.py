"""What the modules that serve a CGMFAS need of it."""

from collections.abc import Hashable
from typing import Protocol

from openquake.hazardlib.gsim.base import GMPE

from ...adjustment.options import Options
from ...store.modelfile import ModelHandle
from .relatives import Relatives


class Checked(Protocol):
    REQUIRES_SITES_PARAMETERS: set[str]
    gmpe: GMPE
    relatives: Relatives
    handle: ModelHandle
    options: Options
    said: set[str]
    allows: bool
    needs: frozenset[str]  # the parameters that we use ourselves, beside the base
    unweighted: frozenset[str]  # IMTs for which its branch has a weight of zero
    base_key: Hashable  # these three are None unless another branch has the same; see `sharing`
    terms_key: Hashable
    centre_key: Hashable
    plain_key: Hashable  # the same for branches whose bases have the same `relatives.plain`

    def requires(self) -> tuple[str, ...]: ...
