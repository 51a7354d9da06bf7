# deploy/image builds a static urbnode, and then this.
FROM scratch
COPY urbnode /usr/local/bin/urbnode
# A new volume takes its owner from this empty directory.
COPY --chown=65532:65532 data /var/lib/urbcast
USER 65532:65532
ENV PATH=/usr/local/bin URB_LISTEN=:7400 URB_HTTP=:7480 URB_DATA=/var/lib/urbcast
EXPOSE 7400/tcp 7400/udp 7480/tcp
VOLUME /var/lib/urbcast
HEALTHCHECK --interval=2s --timeout=10s --retries=3 CMD ["urbnode", "status", "--ready"]
# Unless it is named, Docker takes any signal that it sends, SIGHUP too, for a stop.
STOPSIGNAL SIGTERM
ENTRYPOINT ["urbnode"]
CMD ["run"]
