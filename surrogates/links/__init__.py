"""The links. A new one is a file here, and an entry in `LINKS`."""

from collections.abc import Mapping

from surrogates.links.cloglog import ComplementaryLogLog
from surrogates.links.identity import Identity
from surrogates.links.log import Log
from surrogates.links.logit import Logit
from surrogates.links.probit import Probit
from surrogates.response import Link

# The first that goes with a family is its default.
LINKS: Mapping[str, Link] = {
    link.name: link for link in (Logit(), Probit(), ComplementaryLogLog(), Log(), Identity())
}
