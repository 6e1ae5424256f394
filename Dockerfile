# One image for the API, the commands, and Dask's scheduler and workers. See docs/operation.md.
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY src src
RUN python -m venv /opt/realitysim \
    && /opt/realitysim/bin/pip install --no-cache-dir --constraint constraints.txt \
        '.[postgres,s3,cluster]'

FROM python:3.11-slim
COPY --from=build /opt/realitysim /opt/realitysim
RUN useradd --uid 10001 --user-group --create-home realitysim \
    && install --directory --owner realitysim --group realitysim /data
# Numba compiles for the CPU that it runs on, so kernels are made on first use, not in the build.
ENV PATH=/opt/realitysim/bin:$PATH \
    NUMBA_CACHE_DIR=/data/kernels \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1 \
    REALITYSIM_DATA=/data/store
USER 10001:10001
WORKDIR /data
EXPOSE 8000
CMD ["realitysim", "serve", "--host", "0.0.0.0"]
