# One image for the service, the Ray head and the workers. From the repository's root:
#   docker build -f deploy/Dockerfile -t shortlist .
# Add the packages that your models import in an image built FROM this one.
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY engine engine
COPY models models
COPY procedures procedures
COPY reports reports
COPY sdk sdk
COPY service service
COPY tables tables
RUN python -m venv /opt/shortlist && /opt/shortlist/bin/pip install --no-cache-dir -c constraints.txt ".[cluster,plot]"

FROM python:3.11-slim
# KubeRay's probes use wget, and it starts Ray from a login shell, which resets PATH.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/* \
    && echo 'PATH=/opt/shortlist/bin:$PATH' > /etc/profile.d/shortlist.sh \
    && useradd --create-home --uid 1000 shortlist \
    && install -d -o shortlist -g shortlist /data /tmp/ray
COPY --from=build /opt/shortlist /opt/shortlist
ENV PATH=/opt/shortlist/bin:$PATH SHORTLIST_DATA_DIR=/data RAY_USAGE_STATS_ENABLED=0 NUMBA_CACHE_DIR=/tmp/numba
# Ray's logs and its records of dead processes would otherwise grow with every job.
ENV RAY_ROTATION_MAX_BYTES=10000000 RAY_ROTATION_BACKUP_COUNT=1 \
    RAY_maximum_gcs_destroyed_actor_cached_count=2000 RAY_maximum_gcs_dead_worker_cached_count=2000
USER 1000
WORKDIR /home/shortlist
EXPOSE 8000
CMD ["shortlist", "serve", "--host", "0.0.0.0"]
