"""Another owner reads the question of a job with uncertain inputs, and not its observations."""

from types import SimpleNamespace

from shortlist.service.api.privacy import readable_spec
from shortlist.service.store.tokens import Caller


def test_only_its_owner_reads_a_job_s_observations():
    def spec(_):
        uncertain = {"times": {"observed": {"minutes": [3.5] * 10}}, "growth": {"low": 1, "high": 2}}
        return {"model": {"entry": "shop:day"}, "uncertain": uncertain}

    service = SimpleNamespace(status=lambda _: {"owner": "sales"}, store=SimpleNamespace(spec=spec))
    own, other = (readable_spec(service, "job", Caller(name, True))["uncertain"] for name in ("sales", "stores"))
    assert own == spec("job")["uncertain"] and other == own | {"times": {"observed": {"minutes": []}}}
