from daswatch.cli.service_options import AllowNoToken, DataDir, Host, Port, RedisUrl, Threads


def command(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    threads: Threads = None,
    allow_no_token: AllowNoToken = False,
) -> None:
    """Run the API, a worker and, without --redis-url, the embedded broker. Ctrl-C stops them."""
    from daswatch.alarms.destinations import senders
    from daswatch.api.server import listen, serve, url_of
    from daswatch.local import broker_and_worker
    from daswatch.logs import configure_logging
    from daswatch.settings import load_settings

    settings = load_settings(
        host=host,
        port=port,
        data_dir=data_dir,
        redis_url=redis_url,
        threads=threads,
        allow_no_token=allow_no_token or None,
    )
    if settings.history is None:  # on one machine, the data folder can always hold it
        settings = settings.model_copy(update={"history": True})
    configure_logging(settings)
    senders(settings)  # refuses now what the worker would refuse at each of its starts
    with listen(settings) as listener:
        settings = settings.model_copy(
            update={"public_url": settings.public_url or url_of(listener)}
        )
        with broker_and_worker(settings):
            serve(settings, listener)
