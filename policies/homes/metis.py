"""METIS (Karypis and Kumar) as a rival: balanced parts with few copies between them."""

import numpy as np

from ...model.errors import InvalidInput
from .objective import CopyCosts
from .parts import place_parts
from .problem import Layout, Settings, Users


def metis(users: Users, settings: Settings) -> Layout:
    """The cheaper of two partitions.

    cosplay's authors minimise communication volume, with each user's cost as its size. pymetis cannot pass sizes, so
    one partition minimises the unweighted volume, and the other a cut in which each user's cost is spread over its
    friendships.
    """
    try:
        import pymetis
    except ImportError:
        raise InvalidInput("the policy 'metis' needs the package pymetis; run: pip install pymetis") from None
    costs, friends = CopyCosts.of(users, settings), users.friends
    if friends.nnz == 0 or len(users) < 2 * users.dc_count:  # Too little for METIS to bisect.
        return place_parts(users, settings, users.home)
    copy_usd, degree = costs.storage_usd + costs.traffic_usd, np.diff(friends.indptr)
    share_usd = copy_usd / np.maximum(degree, 1)
    cut_usd = np.repeat(share_usd, degree) + share_usd[friends.indices]
    weights = 1 + (100 * cut_usd / (cut_usd.mean() or 1)).astype(np.int64)

    layouts = []
    for done, objective, eweights in ((0, pymetis.ObjType.VOL, None), (0.5, pymetis.ObjType.CUT, weights)):
        settings.progress("partitioning", done)
        options = pymetis.Options(objtype=objective, seed=settings.seed % 2**31)
        adjacency = pymetis.CSRAdjacency(*users.adjacency)
        _, part = pymetis.part_graph(users.dc_count, adjacency, eweights=eweights, recursive=False, options=options)
        layouts.append(place_parts(users, settings, np.array(part)))
    return min(layouts, key=lambda layout: copy_usd @ layout.holders.sum(axis=1))
