from daswatch.cli.service_options import AllowNoToken, DataDir, Host, Port, RedisUrl


def command(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    allow_no_token: AllowNoToken = False,
) -> None:
    """Serve a simulated field with a leak in it. Nothing is kept, unless --data-dir is given."""
    import tempfile

    from daswatch.api.server import listen, serve, url_of
    from daswatch.demo import simulated_field
    from daswatch.local import broker_and_worker
    from daswatch.logs import configure_logging
    from daswatch.settings import load_settings

    with tempfile.TemporaryDirectory(prefix="daswatch-demo-") as scratch:
        settings = load_settings(
            host=host,
            port=port,
            data_dir=data_dir or scratch,
            redis_url=redis_url,
            allow_no_token=allow_no_token or None,
        )
        configure_logging(settings)
        with (
            listen(settings) as listener,
            broker_and_worker(settings),
            simulated_field(settings, url_of(listener)),
        ):
            serve(settings, listener)
