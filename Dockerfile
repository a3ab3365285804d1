ARG GO_IMAGE=golang:1.26-bookworm
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${GO_IMAGE} AS build
WORKDIR /src
COPY scripts/install-packages scripts/
RUN scripts/install-packages gcc libibverbs-dev librdmacm-dev
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN go build -trimpath -buildvcs=false -tags rdma -o /hydractl ./cmd/hydractl

FROM ${BASE_IMAGE} AS base
COPY scripts/install-packages /usr/local/sbin/
RUN useradd --system --uid 7420 hydra && install -d -o hydra /data

FROM base AS zookeeper
RUN install-packages zookeeper && rm -rf /var/lib/apt/lists
COPY docker/zookeeper /usr/local/bin/
USER hydra
VOLUME /data
ENTRYPOINT ["zookeeper"]

FROM base AS hydradb
RUN install-packages curl ibverbs-providers librdmacm1 && rm -rf /var/lib/apt/lists
COPY --from=build /hydractl /usr/local/bin/
USER hydra
VOLUME /data
CMD ["hydractl", "node", "--data", "/data"]
