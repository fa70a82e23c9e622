ARG GO_IMAGE=golang:1.26

# Go cross-compiles, so the build runs natively whatever the target. The classic
# builder sets neither BUILDPLATFORM nor TARGETARCH, and builds for its own machine.
FROM --platform=${BUILDPLATFORM:-linux} ${GO_IMAGE} AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
ARG VERSION=dev
ENV CGO_ENABLED=0 GOARCH=${TARGETARCH}
# go-redis is off the data path, and inlining within it would add 3 MB.
RUN go build -trimpath -gcflags github.com/redis/go-redis/v9=-l -ldflags "-s -w -X main.version=${VERSION}" \
    -o /out/ ./cmd/ttiproxy ./deploy/compose/login

# The example application of deploy/compose and deploy/kubernetes.
FROM scratch AS login
COPY --from=build /out/login /login
USER 65532:65532
EXPOSE 8080
ENTRYPOINT ["/login"]

FROM scratch AS ttiproxy
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/ttiproxy /usr/local/bin/
COPY LICENSE THIRD_PARTY_NOTICES /usr/share/doc/ttiproxy/
USER 65532:65532
# In the environment, where the health check finds them too. Protected mode still
# turns away other hosts until a password is set.
ENV TTIPROXY_LISTEN=:6380 TTIPROXY_HTTP=:9380
EXPOSE 6380 9380
HEALTHCHECK --interval=5s --timeout=5s --start-period=10s CMD ["ttiproxy", "health"]
ENTRYPOINT ["ttiproxy"]
