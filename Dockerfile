# This file has not been built or run. See docs/cluster.md.
FROM golang:1.26 AS build
WORKDIR /src
COPY . .
ARG VERSION=devel
RUN --mount=type=cache,target=/go/pkg/mod --mount=type=cache,target=/root/.cache/go-build \
    make berth VERSION="$VERSION" && mkdir /data

FROM gcr.io/distroless/static-debian12:nonroot
COPY --from=build /src/bin/berth /usr/local/bin/berth
COPY --from=build --chown=65532:65532 /data /data
USER 65532:65532
ENV BERTH_DATA_DIR=/data
VOLUME /data
# HTTP and gRPC. The admin port stays on loopback: use docker exec.
EXPOSE 3500 50001
ENTRYPOINT ["/usr/local/bin/berth"]
CMD ["serve", "--dapr-listen-addresses", "0.0.0.0"]
