from daswatch.cli.service_options import AllowNoToken, DataDir, Host, Port, RedisUrl


def command(
    host: Host = None,
    port: Port = None,
    redis_url: RedisUrl = None,
    data_dir: DataDir = None,
    allow_no_token: AllowNoToken = False,
) -> None:
    """Run the API alone, on --redis-url or on the broker of a running `daswatch serve`."""
    from daswatch.api.server import listen, serve
    from daswatch.logs import configure_logging
    from daswatch.settings import load_settings

    settings = load_settings(
        host=host,
        port=port,
        data_dir=data_dir,
        redis_url=redis_url,
        allow_no_token=allow_no_token or None,
    )
    configure_logging(settings)
    with listen(settings) as listener:
        settings.check_broker()
        serve(settings, listener)
