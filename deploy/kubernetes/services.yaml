# Gives each member its name in DNS. Members become ready only by finding each
# other, so the names must exist before that.
apiVersion: v1
kind: Service
metadata:
  name: urbcast-members
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: urbcast}
  ports:
    - {name: members-tcp, port: 7400, protocol: TCP}
    - {name: members-udp, port: 7400, protocol: UDP}
---
# For clients: the members that are ready.
apiVersion: v1
kind: Service
metadata:
  name: urbcast
spec:
  selector: {app.kubernetes.io/name: urbcast}
  # Order is kept per member, so a client should stay with one.
  sessionAffinity: ClientIP
  ports:
    - {name: http, port: 7480, targetPort: http}
