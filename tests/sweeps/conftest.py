import pytest

from sweeps.plan.plan import Plan


@pytest.fixture
def computed(monkeypatch):
    """The regions of the chunks that this process computes."""
    regions, compute = [], Plan.compute
    monkeypatch.setattr(
        Plan, "compute", lambda s, region: regions.append(region) or compute(s, region)
    )
    return regions
