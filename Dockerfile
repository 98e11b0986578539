# Any Debian image with Node 20.15 or later and npm will do. The native modules come prebuilt, so nothing is compiled.
ARG BASE_IMAGE=node:24-bookworm-slim

FROM ${BASE_IMAGE} AS dependencies
WORKDIR /opt/shoal
COPY package.json package-lock.json ./
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund

FROM dependencies AS build
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
# The generator of messages also looks in test/.
RUN mkdir test && npm run build

FROM ${BASE_IMAGE}
RUN mkdir -p /mnt/fs0 && ln -s /opt/shoal/dist/src/bin.cjs /usr/local/bin/shoal
COPY --from=dependencies /opt/shoal /opt/shoal
COPY --from=build /opt/shoal/dist/src/bin.cjs /opt/shoal/dist/src/
COPY --from=build /opt/shoal/dist/src/bundles /opt/shoal/dist/src/bundles
COPY scripts/shoal.service /opt/shoal/scripts/
EXPOSE 1191
HEALTHCHECK --interval=5s --timeout=15s --start-period=60s --retries=3 CMD ["shoal", "container", "check"]
CMD ["shoal", "container", "run"]
