# From the checkout's top: docker build --file deploy/Dockerfile --tag heatshift .
FROM python:3.11-slim
RUN --mount=type=bind,target=/source \
    pip install --no-cache-dir --constraint /source/constraints.txt "/source[bridge,notify]" \
    && useradd --system --uid 1000 --home-dir /data heatshift \
    && install --directory --owner heatshift --mode 700 /data
USER heatshift
WORKDIR /data
VOLUME /data
EXPOSE 8765
ENTRYPOINT ["heatshift"]
# Beyond loopback the page asks for the token in /data/heatshift-home/records/api-token.
CMD ["run", "--http", "0.0.0.0:8765"]
