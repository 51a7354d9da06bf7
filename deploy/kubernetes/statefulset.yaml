apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: urbcast
spec:
  serviceName: urbcast-members
  # A member is not ready alone, so one that had to be ready first would wait for ever.
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: urbcast}
  template:
    metadata:
      labels: {app.kubernetes.io/name: urbcast}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      # Evenly over the hosts, so one on each if there are enough.
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          nodeTaintsPolicy: Honor
          labelSelector:
            matchLabels: {app.kubernetes.io/name: urbcast}
      containers:
        - name: urbnode
          image: urbcast
          args: [run, --log-format=json]
          envFrom:
            - configMapRef: {name: urbcast}
          env:
            - name: URB_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - {name: URB_KEY_FILE, value: /etc/urbcast/cluster.key}
            - {name: URB_TOKEN_FILE, value: /etc/urbcast/token}
          ports:
            - {name: http, containerPort: 7480}
            - {name: members-tcp, containerPort: 7400, protocol: TCP}
            - {name: members-udp, containerPort: 7400, protocol: UDP}
          # A member checks its whole file before it answers.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 384Mi}
            limits: {memory: 384Mi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/urbcast}
            - {name: secrets, mountPath: /etc/urbcast, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: urbcast, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        # Room for 1GiB of history, and for two damaged files that are set aside.
        resources:
          requests: {storage: 5Gi}
