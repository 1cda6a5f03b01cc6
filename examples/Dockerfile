# UNTRIED: this has not been built with Docker. From the repository's root:
#   docker build -f examples/Dockerfile -t postern .
#   docker run -p 8080:8080 -v "$PWD/config:/etc/postern:ro" --stop-timeout 45 postern
FROM node:24-slim AS build
WORKDIR /build
COPY package.json package-lock.json tsconfig.json ./
COPY scripts scripts
COPY src src
RUN npm ci && npm prune --omit=dev --ignore-scripts

FROM node:24-slim
COPY --from=build /build/package.json /opt/postern/
COPY --from=build /build/dist /opt/postern/dist
COPY --from=build /build/node_modules /opt/postern/node_modules
USER node
WORKDIR /etc/postern
EXPOSE 8080
ENTRYPOINT ["node", "/opt/postern/dist/node.js"]
# Under a CPU limit, add --concurrency to match it.
CMD ["-c", "gateway.yaml", "--watch"]
