# kubectl apply -k deploy/kubernetes, after making the Secret: see docs/deploy.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [services.yaml, statefulset.yaml, disruption-budget.yaml]

# Point this at your registry.
images:
  - {name: urbcast, newName: urbcast, newTag: local}

# The count and the list change together, by one member at a time.
replicas:
  - {name: urbcast, count: 3}
configMapGenerator:
  - name: urbcast
    literals:
      - URB_MEMBERS=urbcast-0=urbcast-0.urbcast-members:7400,urbcast-1=urbcast-1.urbcast-members:7400,urbcast-2=urbcast-2.urbcast-members:7400
      - URB_RETAIN=1GiB
    # A new list must not start a rollout. That would wait for the new member,
    # which is not ready until the others have restarted.
    options: {disableNameSuffixHash: true}
