"""The cache of a design's analyses."""

from femreflector.design.analyses import AnalysisCache


class Owner:
    pass


def test_a_workspace_that_is_handed_on_lasts_for_one_more_block():
    cache = AnalysisCache()
    owner = Owner()

    def bulky():
        return cache.workspace("bulky", owner, None, object)

    with cache.keeping_workspace(hand_on=True):
        first = bulky()
    assert bulky() is not first
    with cache.keeping_workspace():
        assert bulky() is first
    with cache.keeping_workspace():
        assert bulky() is not first
