apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: urbcast
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: urbcast}
