# docker build -f docker/Dockerfile -t tp-hdg .
# docker run --rm --shm-size 1g --user "$(id -u):$(id -g)" -v "$PWD:/results" tp-hdg
# The DOLFINx wheel is for x86-64. On ARM, add --platform linux/amd64 to both commands.
FROM debian:trixie-slim

RUN apt-get update \
    && apt-get install -y --no-install-recommends gcc libc6-dev make python3-dev python3-venv ca-certificates \
        libglu1-mesa libgl1 libegl1 libgl1-mesa-dri libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1 \
    && rm -rf /var/lib/apt/lists/*
RUN useradd --create-home rock && install -d -o rock /results

COPY . /opt/tp-hdg
RUN PIP_NO_CACHE_DIR=1 make -C /opt/tp-hdg setup

# HOME is /tmp so that the caches work under any --user.
ENV PATH=/opt/tp-hdg/.venv/bin:$PATH HOME=/tmp
USER rock
WORKDIR /results
CMD ["mpirun", "-n", "2", "python", "/opt/tp-hdg/demos/shear_source.py"]
