# One image for every role. From the repository's root:
#     docker build -f docker/Dockerfile -t daswatch .

FROM python:3.11-slim-bookworm AS build
# More extras, such as "formats,zmq" for `daswatch send`.
ARG EXTRAS=""
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY core core
COPY service service
RUN python -m venv /opt/daswatch \
    && /opt/daswatch/bin/pip install --no-cache-dir --constraint constraints.txt \
        ".[postgres,s3,notify${EXTRAS:+,$EXTRAS}]"

FROM python:3.11-slim-bookworm
# Numba would cache beside the sources, where this user cannot write. Workers bring their own
# threads, so BLAS keeps to one.
ENV PATH=/opt/daswatch/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/daswatch \
    OPENBLAS_NUM_THREADS=1 \
    DASWATCH_HOST=0.0.0.0 \
    DASWATCH_DATA_DIR=/data
RUN useradd --uid 10001 --user-group --create-home daswatch \
    && install -d -o daswatch -g daswatch /var/cache/daswatch /data /archive
COPY --from=build /opt/daswatch /opt/daswatch
USER 10001:10001
WORKDIR /home/daswatch
RUN daswatch compile
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["daswatch"]
CMD ["serve"]
