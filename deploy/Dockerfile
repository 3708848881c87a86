# One image for the four services and the console. Build it from the repository's root:
#   docker build -f deploy/Dockerfile -t pathmarket .
FROM python:3.11-slim-bookworm

ENV PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/var/cache/pathmarket \
    PATHMARKET_LISTEN=0.0.0.0:7600 \
    PATHMARKET_HEALTH_LISTEN=0.0.0.0:7601 \
    PATHMARKET_LOG_FORMAT=json

# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --create-home pathmarket \
    && install -d -o pathmarket -g pathmarket /var/cache/pathmarket /keys/service /keys/operator

WORKDIR /opt/pathmarket
COPY pyproject.toml constraints.txt LICENSE README.md deploy/health.py ./
COPY services services
RUN pip install --no-cache-dir --constraint constraints.txt ".[tracing]"

USER 10001:10001
RUN python -c "from pathmarket.planner.engine import warm_up; warm_up()"

EXPOSE 7600 7601
# The start period allows for a planner that compiles again, on another kind of CPU than the builder's.
HEALTHCHECK --interval=5s --timeout=5s --start-period=180s --retries=3 \
    CMD ["python", "/opt/pathmarket/health.py", "127.0.0.1:7601"]
ENTRYPOINT ["pathmarket"]
CMD ["--help"]
