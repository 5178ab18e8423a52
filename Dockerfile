FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --release --locked && cp target/release/tenure /tenure

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home --home-dir /var/lib/tenure tenure \
    && install --directory --owner=tenure --group=tenure --mode=700 /var/lib/tenure
COPY --from=build /tenure /usr/local/bin/tenure

# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
# The SQLite file and the keys made on first use go here.
WORKDIR /var/lib/tenure
VOLUME /var/lib/tenure
# The default, loopback, cannot be reached from outside a container.
ENV TENURE_HTTP__LISTEN=0.0.0.0:8470
EXPOSE 8470
ENTRYPOINT ["tenure"]
CMD ["run"]
