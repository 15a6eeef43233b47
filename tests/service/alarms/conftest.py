import pytest

from tests.service.alarms.receivers import SECRET, Receiver, smtp_server
from tests.service.processes import Daswatch


@pytest.fixture(scope="package")
def site(tmp_path_factory):
    """`daswatch serve`, with the webhook `.hook`, the mailbox `.mail`, and Ana's operate token."""
    with Receiver() as hook, smtp_server() as (port, mail):
        settings = {
            "token": "admin-word-3d1f",
            "named_tokens": "ana:operate:ana-word-88c2",
            "notify_hook": hook.url,
            "notify_mail": f"mailto://127.0.0.1:{port}?from=wells@example.com&to=ops@example.com",
            "webhook_secret": SECRET,
            "public_url": "https://wells.example/",
        }
        with Daswatch(tmp_path_factory.mktemp("site"), "serve", **settings) as service:
            service.hook, service.mail = hook, mail
            yield service
