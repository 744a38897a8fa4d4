# `make add-on` puts the wheel and constraints.txt beside this file.
FROM python:3.11-slim
ARG BUILD_VERSION
ARG BUILD_ARCH
LABEL io.hass.type="app" io.hass.version="${BUILD_VERSION}" io.hass.arch="${BUILD_ARCH}"
COPY constraints.txt heatshift-*.whl start.py /opt/heatshift/
RUN cd /opt/heatshift \
    && pip install --no-cache-dir --constraint constraints.txt "$(echo heatshift-*.whl)[bridge,notify]"
CMD ["python", "/opt/heatshift/start.py"]
