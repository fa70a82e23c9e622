# login -> ttiproxy -> redis. Start it with ./up, which makes the two passwords.
services:
  login:
    image: ${LOGIN_IMAGE:-ttiproxy-login:local}
    build:
      context: ../..
      target: login
      args: &build-args
        GO_IMAGE: ${GO_IMAGE:-golang:1.26}
        VERSION: ${VERSION:-dev}
    environment:
      REDIS_ADDR: ttiproxy:6380
      REDIS_PASSWORD: ${PROXY_PASSWORD:?run ./up, or set it}
    ports:
      - 127.0.0.1:${LOGIN_PORT:-8080}:8080
    networks: [front]
    depends_on:
      ttiproxy: {condition: service_healthy}
    read_only: true
    cap_drop: [ALL]
    restart: unless-stopped

  ttiproxy:
    image: ${PROXY_IMAGE:-ttiproxy:local}
    build:
      context: ../..
      args: *build-args
    environment:
      TTIPROXY_RULE: session:* idle=${IDLE:-30s}
      TTIPROXY_REQUIREPASS: ${PROXY_PASSWORD:?run ./up, or set it}
      TTIPROXY_UPSTREAM: redis://redis:6379
      TTIPROXY_UPSTREAM_PASSWORD: ${REDIS_PASSWORD:?run ./up, or set it}
    ports:
      - 127.0.0.1:${PROXY_PORT:-6380}:6380
      - 127.0.0.1:${METRICS_PORT:-9380}:9380
    networks: [front, back]
    depends_on:
      redis: {condition: service_healthy}
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 15s # longer than shutdown-timeout
    restart: unless-stopped

  redis:
    image: ${REDIS_IMAGE:-redis:7}
    command: [redis-server, --dir, /data, --appendonly, "yes", --requirepass, "${REDIS_PASSWORD:?run ./up, or set it}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run ./up, or set it}
    healthcheck:
      test: [CMD, redis-cli, -e, PING]
      interval: 2s
      retries: 30
    volumes:
      - data:/data
    networks: [back]
    restart: unless-stopped

networks:
  front: {}
  back: {internal: true}

volumes:
  data: {}
